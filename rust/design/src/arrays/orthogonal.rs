//! Orthogonal arrays of strength two, whose number of levels is a power of a prime.

use super::column::Column;
use super::field::Field;

/// For a power of the levels as the runs, or twice the square of an odd number of them.
pub(crate) fn orthogonal(runs: usize, levels: usize) -> Option<Vec<Column>> {
    let field = Field::new(levels)?;
    let digits = runs.checked_ilog(levels)?;
    if digits >= 2 && levels.pow(digits) == runs {
        Some(rao_hamming(&field, digits))
    } else {
        (!levels.is_multiple_of(2) && runs == 2 * levels * levels).then(|| addelman_kempthorne(&field))
    }
}

/// A run is a vector of so many `digits`, and a column is its dot product with a vector whose first entry,
/// zeros aside, is 1. The columns of a full factorial come first.
fn rao_hamming(field: &Field, digits: u32) -> Vec<Column> {
    let levels = field.order;
    let runs = levels.pow(digits);
    let vector = |number: usize| (0..digits).map(move |place| number / levels.pow(place) % levels);
    let mut forms: Vec<usize> =
        (1..runs).filter(|&form| vector(form).find(|&entry| entry > 0) == Some(1)).collect();
    // After those, the highest interactions are the safest to confound.
    forms.sort_by_key(|&form| match vector(form).filter(|&entry| entry == 0).count() {
        zeros if zeros + 1 == digits as usize => 0,
        zeros => 1 + zeros,
    });
    let symbol = |form: usize, run: usize| {
        vector(form).zip(vector(run)).fold(0, |sum, (a, b)| field.add(sum, field.multiply(a, b)))
    };
    let column = |form| Column { levels, symbols: (0..runs).map(|run| symbol(form, run)).collect() };
    forms.into_iter().map(column).collect()
}

/// Two halves with a run for each pair (x, y), and columns that are lines and parabolas in those. The last
/// column, on two levels, tells the halves apart.
fn addelman_kempthorne(field: &Field) -> Vec<Column> {
    let levels = field.order;
    let non_square = field.power(1);
    let two = field.add(1, 1);
    let shift = field.divide(field.subtract(non_square, 1), field.multiply(two, two));
    let column = |symbol: &dyn Fn(bool, usize, usize) -> usize| {
        let of_run = |run: usize| symbol(run >= levels * levels, run / levels % levels, run % levels);
        Column { levels, symbols: (0..2 * levels * levels).map(of_run).collect() }
    };
    let mut columns = vec![column(&|_, _, y| y)];
    for slope in 0..levels {
        columns.push(column(&|is_second, x, y| {
            let line = field.add(x, field.multiply(slope, y));
            match is_second && slope > 0 {
                true => field.add(line, field.divide(shift, field.multiply(non_square, slope))),
                false => line,
            }
        }));
        columns.push(column(&|is_second, x, y| {
            let parabola = field.multiply(x, field.add(x, slope));
            if !is_second {
                return field.add(y, parabola);
            }
            let constant = field.multiply(shift, field.multiply(slope, slope));
            field.add(y, field.add(field.multiply(non_square, parabola), constant))
        }));
    }
    columns.push(Column { levels: 2, ..column(&|is_second, _, _| usize::from(is_second)) });
    columns
}
