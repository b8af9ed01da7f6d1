//! Aggregating functions. The projection around a call collects it, and the call becomes a variable
//! that holds its result.

use pleach_schema::ValueType;

use super::result_type::number;
use crate::datum::Aggregator;
use crate::ir::check::Checker;
use crate::ir::{Aggregation, Expr, Type};
use crate::language::ast::{self, ExprKind};

impl Checker<'_> {
    pub(super) fn aggregation(&mut self, aggregator: Aggregator, call: &ast::Expr) -> Expr {
        // They are taken away while the arguments are checked, since those must not aggregate.
        let Some(mut collected) = self.aggregations.take() else {
            let name = aggregator.name();
            let message =
                format!("`{name}` aggregates rows, so it can stand only in `WITH` or `RETURN`");
            let help = "aggregate in a `WITH`, and go on with its name";
            return self.error_with(call.span, message, help);
        };
        let result = self.collect_aggregation(aggregator, call, &mut collected);
        self.aggregations = Some(collected);
        result
    }

    fn collect_aggregation(
        &mut self,
        aggregator: Aggregator,
        call: &ast::Expr,
        collected: &mut Vec<Aggregation>,
    ) -> Expr {
        let args = self.exprs(&call.operands);
        let ty = match call.kind {
            ExprKind::CountRows => Some(Type::Int),
            _ => aggregate_type(aggregator, &args),
        };
        let Some(ty) = ty else {
            return self.wrong_arguments(aggregator.name(), &args, call.span);
        };
        // The sum of no rows is the integer 0, whatever was summed.
        let conversion = match (aggregator, &ty) {
            (Aggregator::Sum, Type::Float) => Some(ValueType::Float),
            (Aggregator::Sum, Type::Decimal) => Some(ValueType::Decimal),
            _ => None,
        };

        let distinct = matches!(call.kind, ExprKind::Call { distinct: true, .. });
        let same = collected.iter().find(|known| {
            known.aggregator == aggregator
                && known.distinct == distinct
                && Expr::are_same(&known.args, &args)
        });
        let var = if let Some(same) = same {
            same.var
        } else {
            let ty = if conversion.is_some() { Type::Any } else { ty };
            let var = self.variables.add_unnamed(ty);
            collected.push(Aggregation {
                var,
                aggregator,
                distinct,
                args,
            });
            var
        };

        let result = self.variables.read(var);
        match conversion {
            Some(wanted) => self.conformed(result, wanted, call.span),
            None => result,
        }
    }
}

/// The type of the result, if the function takes such arguments.
fn aggregate_type(aggregator: Aggregator, args: &[Expr]) -> Option<Type> {
    use Aggregator as A;
    let types: Vec<&Type> = args.iter().map(|arg| &arg.ty).collect();
    Some(match (aggregator, &types[..]) {
        (A::Count, [_]) => Type::Int,
        (A::Collect, [ty]) => Type::list(Type::clone(ty)),
        (A::Min | A::Max, [ty]) if ty.elements().is_none() => Type::clone(ty),
        (A::Sum, [Type::Null]) => Type::Int,
        (A::Average, [Type::Int]) => Type::Float,
        (A::Sum | A::Average, [ty]) if number(ty) => Type::clone(ty),
        (A::SampleDeviation | A::PopulationDeviation, [ty]) if number(ty) => Type::Float,
        (A::ContinuousPercentile, [ty, share]) if number(ty) && number(share) => Type::Float,
        (A::DiscretePercentile, [ty, share]) if number(ty) && number(share) => Type::clone(ty),
        _ => return None,
    })
}
