use super::*;

pub(super) fn numbers(function: F, arguments: &[Datum]) -> Result<Option<Datum>> {
    use Datum::{Decimal as Exact, Float, Int};
    // Whoever rounds a quotient says that these digits are the value.
    let unsigned_zero = |value: Decimal| Exact(Amount::from(value).with(value));
    let half_up = RoundingStrategy::MidpointAwayFromZero;
    Ok(Some(match (function, arguments) {
        (F::Pi, []) => Float(std::f64::consts::PI),
        (F::E, []) => Float(std::f64::consts::E),
        (F::Negate, [Int(value)]) => Int(value.checked_neg().ok_or_else(|| overflow("an Int"))?),
        (F::Abs, [Int(value)]) => Int(value.checked_abs().ok_or_else(|| overflow("an Int"))?),
        (F::Negate, [Exact(value)]) => Exact(value.with(-value.value)),
        (F::Abs, [Exact(value)]) => Exact(value.with(value.abs())),
        (F::Ceil, [Exact(value)]) => unsigned_zero(value.ceil()),
        (F::Floor, [Exact(value)]) => unsigned_zero(value.floor()),
        (F::Round, [Exact(value)]) => unsigned_zero(value.round_dp_with_strategy(0, half_up)),
        (F::Round, [_, Int(places)]) if !(0..=28).contains(places) => {
            refuse!(Value, "`round` takes 0 to 28 places")
        }
        (F::Round, [Exact(value), Int(places)]) => {
            unsigned_zero(value.round_dp_with_strategy(*places as u32, half_up))
        }
        (F::Round, [value, Int(places)]) if value.is_number() => {
            // Rounding the shortest decimal spelling gives what people expect of 2.675.
            let exact = parse_as(&value.to_string(), &ValueType::Decimal).ok();
            let rounded = exact
                .map(|exact| apply(F::Round, &[exact, Int(*places)]))
                .transpose()?;
            Float(
                rounded
                    .as_ref()
                    .unwrap_or(value)
                    .as_float()
                    .unwrap_or_default(),
            )
        }
        (F::Atan2, [y, x]) => {
            return Ok(y
                .as_float()
                .zip(x.as_float())
                .map(|(y, x)| Float(y.atan2(x))));
        }
        (_, [value]) => {
            let Some(x) = value.as_float() else {
                return Ok(None);
            };
            Float(match function {
                F::Sign => return Ok(Some(Int(i64::from(x > 0.0) - i64::from(x < 0.0)))),
                F::IsNan => return Ok(Some(Datum::Bool(x.is_nan()))),
                F::Negate => -x,
                F::Abs => x.abs(),
                F::Ceil => x.ceil(),
                F::Floor => x.floor(),
                F::Round if x - x.floor() == 0.5 => x.ceil() + 0.0,
                F::Round => x.round() + 0.0,
                F::Sqrt => x.sqrt(),
                F::Exp => x.exp(),
                F::Log => x.ln(),
                F::Log10 => x.log10(),
                F::Sin => x.sin(),
                F::Cos => x.cos(),
                F::Tan => x.tan(),
                F::Cot => x.tan().recip(),
                F::Asin => x.asin(),
                F::Acos => x.acos(),
                F::Atan => x.atan(),
                F::Degrees => x.to_degrees(),
                F::Radians => x.to_radians(),
                _ => return Ok(None),
            })
        }
        _ => return Ok(None),
    }))
}
