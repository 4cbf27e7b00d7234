//! The first Sobol points of a cube, and the nearest others of each.

use super::proposal::MOST_DIMENSIONS;
use altdesign_base::random::Stream;
use std::sync::OnceLock;

/// Enough neighbours to surround a point, so that one on a slope seldom passes for a summit.
const PER_DIMENSION: usize = 4;
const MOST_NEIGHBOURS: usize = 24;
/// A number of points is a power of two below 2 to this power.
const SIZES: usize = 16;

pub struct Neighbours {
    per_point: usize,
    /// Each point's in turn, nearest first.
    others: Vec<u16>,
}

/// A coordinate of one of the points.
pub fn coordinate(point: usize, dimension: usize) -> f64 {
    Stream::new(0).named("scouts").sobol(point, dimension)
}

impl Neighbours {
    /// Among the first `points`, which are a power of two. They are the same for every problem, so they are kept.
    pub fn among(points: usize, dimensions: usize) -> &'static Self {
        static FOUND: [[OnceLock<Neighbours>; SIZES]; MOST_DIMENSIONS + 1] =
            [const { [const { OnceLock::new() }; SIZES] }; MOST_DIMENSIONS + 1];
        FOUND[dimensions][points.ilog2() as usize].get_or_init(|| Self::find(points, dimensions))
    }

    pub fn of(&self, point: usize) -> impl Iterator<Item = usize> {
        self.others[point * self.per_point..][..self.per_point].iter().map(|&other| other.into())
    }

    /// Walks outwards along the first coordinate, until that alone puts a point beyond the farthest neighbour.
    fn find(count: usize, dimensions: usize) -> Self {
        let per_point = (PER_DIMENSION * dimensions).min(MOST_NEIGHBOURS);
        let place = |point| (0..dimensions).map(|dimension| coordinate(point, dimension)).collect();
        let points: Vec<Vec<f64>> = (0..count).map(place).collect();
        let mut order: Vec<usize> = (0..count).collect();
        order.sort_by(|&one, &other| points[one][0].total_cmp(&points[other][0]));
        let mut others = vec![0; count * per_point];
        for (rank, &point) in order.iter().enumerate() {
            let mut nearest = vec![(f64::INFINITY, point); per_point];
            let mut consider = |&other: &usize| {
                let gaps = points[point].iter().zip(&points[other]).map(|(own, its)| (own - its).powi(2));
                let distance: f64 = gaps.sum();
                if distance < nearest[per_point - 1].0 {
                    nearest.insert(nearest.partition_point(|near| near.0 < distance), (distance, other));
                    nearest.pop();
                }
                (points[point][0] - points[other][0]).powi(2) < nearest[per_point - 1].0
            };
            order[rank + 1..].iter().all(&mut consider);
            order[..rank].iter().rev().all(&mut consider);
            for (slot, (_, other)) in others[point * per_point..].iter_mut().zip(nearest) {
                *slot = other as u16;
            }
        }
        Self { per_point, others }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn they_are_the_nearest_of_all() {
        let distance =
            |one, other| (0..3).map(|at| (coordinate(one, at) - coordinate(other, at)).powi(2)).sum();
        for point in [0, 17, 127] {
            let mut all: Vec<usize> = (0..128).filter(|&other| other != point).collect();
            all.sort_by(|&one, &other| f64::total_cmp(&distance(point, one), &distance(point, other)));
            assert_eq!(Neighbours::among(128, 3).of(point).collect::<Vec<_>>(), all[..12]);
        }
    }
}
