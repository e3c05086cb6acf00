//! What debug information says of real processes, under many compilers.

mod atomicity;
mod names;
mod support;
