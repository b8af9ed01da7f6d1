use super::*;

pub(super) fn time_field(time: DateTime, name: &str) -> Result<Datum> {
    let (year, month, day) = time.date().parts();
    let micros = time.micros().rem_euclid(86_400_000_000);
    Ok(Datum::Int(match name {
        "year" => year,
        "quarter" => (month + 2) / 3,
        "month" => month,
        "day" => day,
        "dayOfWeek" => (time.date().days() + 3).rem_euclid(7) + 1,
        "hour" => micros / 3_600_000_000,
        "minute" => micros / 60_000_000 % 60,
        "second" => micros / 1_000_000 % 60,
        "millisecond" => micros / 1000 % 1000,
        "microsecond" => micros % 1_000_000,
        "epochDays" => time.date().days(),
        "epochSeconds" => time.micros().div_euclid(1_000_000),
        "epochMillis" => time.micros().div_euclid(1000),
        _ => refuse!(
            Value,
            "a date or time has no part `{}`",
            crate::diagnostic::excerpt(name)
        ),
    }))
}

pub(super) fn time_from_parts(parts: &crate::datum::Items) -> Result<DateTime> {
    const CLOCK: [(&str, i64, i64); 3] =
        [("hour", 24, 3600), ("minute", 60, 60), ("second", 60, 1)];
    let part = |name: &str, default: Option<i64>| match parts.field(name) {
        Some(Datum::Int(number)) => Some(*number),
        Some(_) => None,
        None => default,
    };
    let build = || {
        for (name, micros) in [
            ("epochDays", 86_400_000_000),
            ("epochSeconds", 1_000_000),
            ("epochMillis", 1000),
        ] {
            if let (Some(count), 2) = (part(name, None), parts.len()) {
                return DateTime::from_micros(count.checked_mul(micros)?);
            }
        }
        let is_known = |name: &str| {
            ["year", "month", "day"].contains(&name) || CLOCK.iter().any(|it| it.0 == name)
        };
        parts
            .entries()
            .all(|entry| is_known(entry.0))
            .then_some(())?;
        let day = Date::from_parts(
            part("year", None)?,
            part("month", Some(1))?,
            part("day", Some(1))?,
        )?;
        let seconds = CLOCK.iter().map(|&(name, below, seconds)| {
            part(name, Some(0))
                .filter(|count| (0..below).contains(count))
                .map(|count| count * seconds)
        });
        DateTime::from_micros(
            DateTime::from(day).micros() + seconds.sum::<Option<i64>>()? * 1_000_000,
        )
    };
    let expected = "expected a valid year, month, day, hour, minute and second, or one of epochDays, epochSeconds, epochMillis";
    build().ok_or_else(|| Error::new(Code::Value, expected))
}
