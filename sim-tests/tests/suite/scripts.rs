//! Plays the golden scripts. `PLEACH_SCRIPT=name` picks some, and `PLEACH_BLESS=1` rewrites their answers.

use std::fs;

use pleach_sim_tests::script::play;

#[test]
fn every_script_gives_the_answers_that_it_holds() {
    let wanted = std::env::var("PLEACH_SCRIPT").unwrap_or_default();
    let mut paths: Vec<_> = fs::read_dir(concat!(env!("CARGO_MANIFEST_DIR"), "/scripts"))
        .unwrap()
        .map(|it| it.unwrap().path())
        .collect();
    paths.retain(|path| path.file_name().unwrap().to_string_lossy().contains(&wanted));
    paths.sort();
    assert!(!paths.is_empty());
    for path in paths {
        println!("{}", path.display());
        let expected = fs::read_to_string(&path).unwrap();
        let found = play(&expected);
        if std::env::var_os("PLEACH_BLESS").is_some() {
            fs::write(&path, found).unwrap();
            continue;
        }
        for (number, (expected, found)) in expected.lines().chain([""]).zip(found.lines().chain([""])).enumerate() {
            assert_eq!(found, expected, "at {}:{}", path.display(), number + 1);
        }
    }
}
