//! Every shape of libtest case. Each prints a line, to show which ones a command runs.

#[test]
fn push() {
    println!("\nran push;");
}

#[test]
fn push_twice() {
    println!("\nran push_twice;");
}

#[test]
#[ignore = "slow"]
fn slow() {
    println!("\nran slow;");
}

mod inner {
    #[test]
    #[should_panic]
    fn push() {
        println!("\nran inner::push;");
        panic!();
    }
}
