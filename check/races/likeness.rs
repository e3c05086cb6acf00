//! Says which other races the verdict on one race settles, so that a search need not show them.

use super::Verdict;
use crate::check::worker::Worker;
use crate::debuginfo::Scope;
use crate::explorer::Stop;
use crate::explorer::merging::Likeness;

impl Worker<'_> {
    /// For two steps of the execution that has just been judged. `None` if they were not judged to
    /// race, and would be a finding if they did.
    pub fn likeness_of_verdict(&mut self, pair: [u32; 2]) -> Result<Option<Likeness>, Stop> {
        let (pair, mut scope) = ([pair[1], pair[0]], Scope::Instruction);
        loop {
            let key = [self.context_at(pair[0], scope)?, self.context_at(pair[1], scope)?];
            match self.races.verdicts.get(&key) {
                Some(&Verdict::DependsOn(wider)) => scope = wider,
                Some(Verdict::Is(_)) => break,
                Some(Verdict::Unproven(..)) => {
                    scope = scope.max(Scope::Address);
                    break;
                }
                None => {
                    let sides = [self.atomicity(pair[0])?, self.atomicity(pair[1])?];
                    let grounds = self.grounds_of(pair, sides)?;
                    if self.draft_race(pair, &grounds)?.is_some() {
                        return Ok(None);
                    }
                    scope = scope.max(self.scope_at(pair[0])?).max(self.scope_at(pair[1])?);
                    break;
                }
            }
        }
        Ok(Some(match scope {
            Scope::Instruction => Likeness::Sites,
            Scope::Object | Scope::Address => Likeness::Addresses,
            Scope::Callers => {
                Likeness::Stacks([self.callers_at(pair[1])?, self.callers_at(pair[0])?])
            }
        }))
    }
}
