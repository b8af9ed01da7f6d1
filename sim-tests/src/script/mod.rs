//! Golden scripts: applications, commands, and what each command answers.
//!
//! | Line | Meaning |
//! |---|---|
//! | `# …` | a comment |
//! | `application X` | begins a specification, or adds to the one of that name |
//! | `@starter` | begins a new system with the publisher and the shop of the starter project |
//! | `X> statement`, `X> call Name a=1 --all`, `X> explain …` | a command to the application `X` |
//! | `@check X` | shows the diagnostics of `X` |
//! | `@stop X`, `@start X` | crashes an application; starts it again |
//! | `@change X` | replaces the specification of `X` by the indented lines, and restarts only `X` |
//! | `@trips` | from here on, also shows the round trips of `auto` |
//! | `\| …` | a line of the answer. `PLEACH_BLESS=1` writes these |
//!
//! Indented lines continue a command. After a command, `application X` begins a new system.
//!
//! Every command runs under all three strategies, which must agree. Rows are sorted unless the
//! command orders them.

mod answer;
mod player;

use answer::mask_ids;
use player::Player;

/// Returns the script with the answers that pleach gives now, in place of those that it holds.
pub fn play(script: &str) -> String {
    let mut player = Player::default();
    let mut played = String::new();
    let mut lines = script
        .lines()
        .filter(|line| !line.starts_with('|'))
        .peekable();
    while let Some(line) = lines.next() {
        let addressee = addressee(line);
        let is_directive = line.starts_with('@');
        let mut text = format!("{line}\n");
        if addressee.is_some() || is_directive {
            while let Some(continuation) = lines.next_if(|it| it.starts_with(' ')) {
                text += &format!("{continuation}\n");
            }
        }
        played += &text;

        let answer = if let Some(app) = addressee {
            let command = &text[app.len() + PROMPT.len()..];
            player.command(app, command.trim())
        } else if is_directive {
            player.directive(&text)
        } else {
            player.declare(line);
            continue;
        };
        for line in answer.lines() {
            played += format!("| {}", mask_ids(line)).trim_end();
            played.push('\n');
        }
    }
    played
}

/// Stands between an application's name and a command to it.
const PROMPT: &str = "> ";

/// The application that a line sends a command to, if it is a command.
fn addressee(line: &str) -> Option<&str> {
    let (app, _) = line.split_once(PROMPT)?;
    let is_name = !app.is_empty() && app.chars().all(char::is_alphanumeric);
    is_name.then_some(app)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_name_before_the_prompt_makes_a_command() {
        assert_eq!(addressee("Shop> RETURN 1 > 0"), Some("Shop"));
        assert_eq!(addressee("edge likes: Customer -> Author"), None);
    }
}
