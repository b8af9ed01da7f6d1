//! The operators and functions whose result depends on their arguments alone.
//!
//! A name in the list below can be called if it starts with a lowercase letter, since the checker
//! looks names up in [`Function::ALL`]. `CONTRIBUTING.md` has the steps for adding a function.

use super::{Datum, arithmetic, library};
use crate::error::Result;

/// Defines [`Function`] from pairs of a variant and the way in which it is written.
macro_rules! functions {
    ($($function:ident $name:literal,)*) => {
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        pub(crate) enum Function { $($function,)* }

        impl Function {
            pub(crate) const ALL: &[Function] = &[$(Function::$function,)*];

            /// How it is written.
            pub(crate) fn name(self) -> &'static str {
                match self { $(Function::$function => $name,)* }
            }
        }
    };
}

functions! {
    // Operators.
    Add "+", Subtract "-", Multiply "*", Divide "/", Remainder "%", Power "^", Negate "-",
    Not "NOT", Xor "XOR", In "IN", IsNull "IS NULL", IsNotNull "IS NOT NULL",
    StartsWith "STARTS WITH", EndsWith "ENDS WITH", Contains "CONTAINS", Matches "=~",
    Index "[]", Slice "[..]",

    // Numbers.
    Abs "abs", Ceil "ceil", Floor "floor", Round "round", Sign "sign", Sqrt "sqrt", Exp "exp",
    Log "log", Log10 "log10", Sin "sin", Cos "cos", Tan "tan", Cot "cot", Asin "asin", Acos "acos",
    Atan "atan", Atan2 "atan2", Degrees "degrees", Radians "radians", Pi "pi", E "e", IsNan "isNaN",

    // Conversions.
    ToString "toString", ToInteger "toInteger", ToFloat "toFloat", ToBoolean "toBoolean",
    ToDecimal "toDecimal", ToDate "date", ToDateTime "datetime",

    // Text.
    ToUpper "toUpper", ToLower "toLower", Trim "trim", LeftTrim "ltrim", RightTrim "rtrim",
    Replace "replace", Substring "substring", Left "left", Right "right", Split "split",

    // Lists, maps and paths. The first three take text too.
    Size "size", IsEmpty "isEmpty", Reverse "reverse", Head "head", Last "last", Tail "tail",
    Range "range", Keys "keys", NullIf "nullIf", Nodes "nodes", Edges "relationships",
    Interleave "interleave", Disjoint "disjoint", ExactlyOne "exactlyOne",

    // A new function goes here, after those of the first release.
}

impl Function {
    /// Whether every release has it. A later function cannot travel in a remote block, since the peer
    /// may not know it. Nor is its name reserved, since a specification may have declared it already.
    pub(crate) fn is_of_first_release(self) -> bool {
        self as usize <= Function::ExactlyOne as usize
    }
    /// The commonest are computed here, and the rest in `library`.
    ///
    /// The checker has seen to the number of arguments.
    #[inline]
    pub(crate) fn apply(self, arguments: &[Datum]) -> Result<Datum> {
        use Function::{Add, Divide, Multiply, Power, Remainder, Subtract};
        match (self, arguments) {
            (Add | Subtract | Multiply | Divide | Remainder | Power, [a, b]) => {
                arithmetic::binary(self, a, b)
            }
            (Function::IsNull, [value]) => Ok(Datum::Bool(value.is_null())),
            (Function::IsNotNull, [value]) => Ok(Datum::Bool(!value.is_null())),
            (Function::Not, [value]) => Ok(value.truth()?.map(|truth| !truth).into()),
            _ => library::apply(self, arguments),
        }
    }
}
