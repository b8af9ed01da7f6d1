use super::*;

/// As in openCypher, text that spells no number or truth value converts to null.
pub(super) fn conversions(function: F, arguments: &[Datum]) -> Result<Option<Datum>> {
    use Datum::{Bool, Decimal as Exact, Float, Int, Text};
    let [value] = arguments else { return Ok(None) };
    let or_null = |text: &str, wanted: ValueType| parse_as(text, &wanted).unwrap_or_default();
    Ok(Some(match (function, value) {
        (F::ToString, Text(_))
        | (F::ToInteger, Int(_))
        | (F::ToBoolean, Bool(_))
        | (F::ToDecimal, Exact(_)) => value.clone(),
        (F::ToString, Datum::List(_) | Datum::Map(_) | Datum::Element(_)) => return Ok(None),
        (F::ToString, _) => Datum::text(value.to_string()),
        (F::ToInteger, Bool(value)) => Int(i64::from(*value)),
        (F::ToInteger, Float(value)) => Int(value.to_i64().ok_or_else(|| overflow("an Int"))?),
        (F::ToInteger, Exact(value)) => Int(value.to_i64().ok_or_else(|| overflow("an Int"))?),
        (F::ToInteger, Text(text)) => match (
            or_null(text, ValueType::Decimal),
            or_null(text, ValueType::Float),
        ) {
            (Datum::Null, Float(fraction)) if !fraction.is_finite() => Datum::Null,
            (Datum::Null, number) | (number, _) => apply(F::ToInteger, &[number])?,
        },
        (F::ToFloat, Text(text)) => or_null(text, ValueType::Float),
        (F::ToFloat, _) => return Ok(value.as_float().map(Float)),
        (F::ToBoolean, Int(value)) => Bool(*value != 0),
        (F::ToBoolean, Text(text)) if matches!(text.trim(), "0" | "1") => Datum::Null,
        (F::ToBoolean, Text(text)) => or_null(text, ValueType::Bool),
        (F::ToDecimal, Int(value)) => Exact((*value).into()),
        (F::ToDecimal, Float(number)) => match parse_as(&number.to_string(), &ValueType::Decimal) {
            Ok(exact) => exact,
            Err(_) => {
                let nearest = Decimal::try_from(*number)
                    .ok()
                    .filter(|nearest| !nearest.is_zero());
                Exact(Amount {
                    value: nearest.ok_or_else(|| overflow("a Decimal"))?,
                    is_rounded: true,
                })
            }
        },
        (F::ToDecimal, Text(text)) => match or_null(text, ValueType::Decimal) {
            // It does spell a number, so null would hide that digits are lost.
            Datum::Null
                if text.contains(|it: char| it.is_ascii_digit())
                    && text.trim().parse::<f64>().is_ok() =>
            {
                return Err(overflow("a Decimal"));
            }
            other => other,
        },
        (F::ToDate, Datum::Date(_)) | (F::ToDateTime, Datum::DateTime(_)) => value.clone(),
        (F::ToDate, Datum::DateTime(time)) => Datum::Date(time.date()),
        (F::ToDateTime, Datum::Date(day)) => Datum::DateTime((*day).into()),
        (F::ToDate, Text(text)) => parse_as(text, &ValueType::Date)?,
        (F::ToDateTime, Text(text)) => parse_as(text, &ValueType::DateTime)?,
        (F::ToDate, Datum::Map(parts)) => Datum::Date(time_from_parts(parts)?.date()),
        (F::ToDateTime, Datum::Map(parts)) => Datum::DateTime(time_from_parts(parts)?),
        _ => return Ok(None),
    }))
}
