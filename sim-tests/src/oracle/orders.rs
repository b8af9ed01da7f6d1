//! The orders in which rows may be written: all of them for a few rows, and a sample for many.

use rand::SeedableRng;
use rand::rngs::SmallRng;
use rand::seq::SliceRandom;

use super::interpret::Row;

/// With more rows than this, their orders are not all tried.
pub(super) const PERMUTED_ROWS: usize = 4;
/// In a sample, the most rows that each get to be the first.
const ROTATED_ROWS: usize = 64;
/// So many of the rotations are also tried backwards.
const REVERSED_ROTATIONS: usize = 4;
const SHUFFLES: usize = 40;

pub(super) fn permutations<T: Clone>(items: &[T]) -> Vec<Vec<T>> {
    let mut orders = vec![Vec::new()];
    for item in items {
        let mut longer_orders = Vec::new();
        for order in &orders {
            for position in 0..=order.len() {
                let mut longer = order.clone();
                longer.insert(position, item.clone());
                longer_orders.push(longer);
            }
        }
        orders = longer_orders;
    }
    orders
}

/// Rotations, some of them backwards, shuffles, and orders by one variable. Each of up to
/// [`ROTATED_ROWS`] rows comes first and last, and each pair comes in both orders.
pub(super) fn sample_of_orders(rows: &[Row]) -> Vec<Vec<Row>> {
    let mut orders = Vec::new();

    let stride = rows.len().div_ceil(ROTATED_ROWS);
    for (rotation, first) in (0..rows.len()).step_by(stride).enumerate() {
        let mut order = rows.to_vec();
        order.rotate_left(first);
        if rotation < REVERSED_ROTATIONS {
            orders.push(reversed(&order));
        }
        orders.push(order);
    }

    // What is copied along a chain of three rows can depend on an order that no rotation has.
    let mut rng = SmallRng::seed_from_u64(0);
    for _ in 0..SHUFFLES {
        let mut order = rows.to_vec();
        order.shuffle(&mut rng);
        orders.push(order);
    }

    // A search gives all rows of one element together, which a shuffle of many rows hardly ever
    // does.
    for variable in rows[0].keys() {
        let mut order = rows.to_vec();
        order.sort_by(|a, b| a.get(variable).cmp(&b.get(variable)));
        orders.push(reversed(&order));
        orders.push(order);
    }
    orders
}

fn reversed(rows: &[Row]) -> Vec<Row> {
    rows.iter().rev().cloned().collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_order_is_listed_once() {
        let mut orders = permutations(&[1, 2, 3]);
        orders.sort();
        assert_eq!(
            orders,
            [
                [1, 2, 3],
                [1, 3, 2],
                [2, 1, 3],
                [2, 3, 1],
                [3, 1, 2],
                [3, 2, 1]
            ]
        );
    }
}
