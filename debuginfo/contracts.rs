//! What the C and C++ libraries promise of their functions when several threads call them.

use super::system::starts_with_any;

/// The functions that share some state without a lock for it, after the `race:` and `const:` marks of
/// glibc's manual. Those that glibc does lock, such as `rand`, never show a race.
#[rustfmt::skip]
const STATES: &[(&str, &[&str])] = &[
    ("the position of `strtok`", &["strtok"]),
    ("the result of `localtime` and `gmtime`", &["localtime", "gmtime", "ctime"]),
    ("the result of `asctime` and `ctime`", &["asctime", "ctime"]),
    ("the result of `getdate`", &["getdate"]),
    ("the environment", &["getenv", "secure_getenv", "setenv", "unsetenv", "putenv", "clearenv"]),
    ("the seed of `drand48`", &["drand48", "lrand48", "mrand48", "srand48", "seed48", "lcong48"]),
    ("the state of `getopt`", &["getopt", "getopt_long", "getopt_long_only", "posix_getopt"]),
    ("the table of `hsearch`", &["hcreate", "hsearch", "hdestroy"]),
    ("the result of `localeconv`", &["localeconv"]),
    ("the locale", &["setlocale"]),
    ("the result of `ecvt`", &["ecvt", "fcvt", "qecvt", "qfcvt"]),
    ("the sign that `lgamma` leaves", &[
        "lgamma", "lgammaf", "lgammal", "lgammaf32", "lgammaf32x", "lgammaf64", "lgammaf64x", "gamma",
        "gammaf", "gammal",
    ]),
    ("the result of `l64a`", &["l64a"]),
    ("the result of `tmpnam`", &["tmpnam"]),
    ("the result of `ttyname`", &["ttyname"]),
    ("the result of `ptsname`", &["ptsname"]),
    ("the result of `getlogin`", &["getlogin", "cuserid"]),
    ("the result of `getmntent`", &["getmntent"]),
    ("the result of `ether_ntoa`", &["ether_ntoa", "ether_aton"]),
    ("the shift state of `mbtowc` and `wctomb`", &["mblen", "mbtowc", "wctomb"]),
    ("the result of `getpwnam`", &["getpwnam", "getpwuid", "getpwent"]),
    ("the result of `getgrnam`", &["getgrnam", "getgrgid", "getgrent"]),
    ("the result of `gethostbyname`", &["gethostbyname", "gethostbyname2", "gethostbyaddr"]),
    ("the result of `getservbyname`", &["getservbyname", "getservbyport", "getservent"]),
    ("the result of `getprotobyname`", &["getprotobyname", "getprotobynumber", "getprotoent"]),
];

/// A function that keeps state between calls.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct HiddenState(String);

impl HiddenState {
    pub(super) fn of(function: &str) -> Option<Self> {
        let name = public_name(function);
        STATES.iter().any(|state| state.1.contains(&name)).then(|| Self(name.into()))
    }

    /// What the two functions share, and a note that says so.
    pub fn shared_with(&self, other: &Self) -> Option<(&'static str, String)> {
        let (Self(one), Self(other)) = (self, other);
        let shared = STATES.iter().find(|it| it.1.contains(&&**one) && it.1.contains(&&**other))?;
        let note = match one == other {
            true => format!("`{one}` is not thread-safe: all its calls share this state"),
            false => format!("`{one}` and `{other}` share this state, and are not thread-safe"),
        };
        Some((shared.0, note))
    }
}

/// The name that a program calls one of glibc's functions by.
pub fn public_name(symbol: &str) -> &str {
    let name = symbol.trim_start_matches('_').trim_end_matches("_chk");
    ["isoc99_", "isoc23_", "IO_"].iter().find_map(|it| name.strip_prefix(it)).unwrap_or(name)
}

/// A function's name without its parameters and the arguments of its templates.
pub fn shown(function: &str) -> String {
    let (mut name, mut depth) = (String::new(), 0);
    let (qualified, operator) =
        function.split_at(function.find("operator").unwrap_or(function.len()));
    for letter in qualified.chars().take_while(|&letter| letter != '(') {
        depth += i32::from(letter == '<');
        name.extend((depth == 0).then_some(letter));
        depth -= i32::from(letter == '>');
    }
    let operator = operator.split(['(', ' ']).next().unwrap_or_default();
    public_name(&name.replace("__cxx11::", "")).to_owned() + operator
}

/// Whether a function works on objects that are made for use by several threads.
pub fn synchronises(function: &str) -> bool {
    #[rustfmt::skip]
    const PREFIXES: &[&str] = &[
        "pthread_", "nptl_", "lll_", "sem_", "new_sem_", "mtx_", "cnd_", "thrd_", "call_once", "aio_",
        "lio_", "getaddrinfo_a", "gai_", "atomic_", "GOMP_", "gomp_", "omp_", "kmp", "futex",
    ];
    starts_with_any(public_name(function), PREFIXES)
}

/// Whether a function writes what the library itself may read without a lock.
pub fn is_internal(function: &str) -> bool {
    #[rustfmt::skip]
    const C: &[&str] = &[
        "dl", "tls_", "cxa_", "Unwind_", "nss_", "gconv", "iconv", "dcgettext", "dcigettext", "nl_",
        "strerror", "tz", "wcsmbs_", "wcrtomb", "wcsrtombs", "wcsnrtombs", "mbrtowc", "mbsrtowcs",
        "mbsnrtowcs", "btowc", "wctob", "exit", "malloc", "tsan", "sanitizer",
    ];
    #[rustfmt::skip]
    const CPP: &[&str] = &[
        "std::locale", "_cache", "std::ctype", "::narrow", "::time_put", "::time_get", "::messages",
        "ios_base::Init", "stdio_sync_filebuf", "std::thread", "condition_variable", "future",
        "futex", "exception_ptr", "_Sp_", "::synchronized_pool", "__pool", "__mt_alloc", "tzdb",
        "time_zone", "__gnu_debug", "__cxxabiv1", "mutex",
    ];
    if !function.contains("::") {
        return synchronises(function) || starts_with_any(public_name(function), C);
    }
    let name = shown(function).replace("std::pmr", "");
    CPP.iter().any(|part| name.contains(part) || format!("_{name}").contains(part))
}

/// Whether all that a call writes outside the library's static data belongs to the caller.
pub fn keeps_no_heap(innermost: &str, entry: &str) -> bool {
    #[rustfmt::skip]
    const C: &[&str] = &[
        "strto", "strsep", "strxfrm", "strl", "strfry", "stp", "mem", "wcs", "wmem", "swab", "qsort",
        "sprintf", "snprintf", "vsprintf", "vsnprintf", "asprintf", "vasprintf", "sscanf", "vsscanf",
        "tsearch", "tdelete", "lsearch", "insque", "remque", "hsearch_r", "rand_r", "random_r",
        "srandom_r", "erand48", "nrand48", "jrand48", "drand48_r", "lrand48_r", "mrand48_r",
        "asctime_r", "gmtime_r", "inet_ntop", "inet_pton", "inet_aton", "sigemptyset", "sigfillset",
        "sigaddset", "sigdelset", "frexp", "modf", "sincos", "obstack_", "argz_", "envz_", "dirname",
    ];
    // The C++ library's functions are methods of the caller's objects, but for the internal ones.
    innermost.contains("std::") || starts_with_any(public_name(entry), C)
}
