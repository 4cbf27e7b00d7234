//! What a simulation holds while it works on one vector of data sets.

use super::randomness::Randomness;
use crate::model::covariance::Root;
use crate::model::family::FamilyAt;
use altdesign_base::simd::prelude::*;

pub struct Workspace<'a, S: Simd> {
    pub randomness: &'a Randomness,
    pub vector: usize,
    /// For each response.
    pub families: Vec<FamilyAt<'a, S>>,
    pub roots: Vec<Root<'a, S>>,
    /// z: the runs of the first response, then those of the second, and so on.
    pub normals: Vec<Vector<S>>,
    pub scratch: Vec<Vector<S>>,
}
