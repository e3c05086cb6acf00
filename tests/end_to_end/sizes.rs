//! What an incomplete search says of its size, against searches whose size is known.

use crate::workshop::Workshop;

#[test]
fn a_search_says_its_size_and_what_to_change() {
    let workshop = Workshop::with("turns.c");
    workshop.build("gcc -g -O2 -pthread turns.c");
    workshop
        .check("--max-executions 100 ./a.out")
        .exits(3)
        .omits("`done")
        .omits("at this rate")
        .says(&[
            "size: about",
            "multiplied by: `door` at turns.c:10 (100%)",
            "try:",
            "fewer threads than 9",
            "--preemption-bound",
            "--sample",
        ]);
    let report = workshop.check("--max-executions 100 --format json ./a.out").json();
    let estimate = report["search"]["estimated_executions"].as_f64().unwrap();
    assert!((estimate / 40_320.0 - 1.0).abs() < 0.25, "{estimate}");
}

#[test]
fn a_vast_search_gets_a_lower_bound() {
    let workshop = Workshop::with("tickets.c");
    workshop.build("gcc -g -O2 -pthread tickets.c");
    workshop
        .check("--max-executions 100 ./a.out")
        .exits(3)
        .omits("a higher limit")
        .says(&["size: at least 10^22 executions", "multiplied by: `next` at tickets.c:10"]);
}
