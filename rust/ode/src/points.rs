//! The points at which outputs are wanted, and which of them share a solution.

/// Each point is a row of columns, of which one is its time.
pub struct Points<'a> {
    /// One point after another.
    pub values: &'a [f64],
    pub columns: usize,
    pub time_column: usize,
    /// The other columns that the states depend on.
    pub shaping_columns: &'a [usize],
}

/// Points that agree in the shaping columns, and so lie on one solution.
pub struct Group {
    /// The bits of those columns.
    pub key: Vec<u64>,
    /// The indices of the points, in order of time.
    pub points: Vec<usize>,
    pub times: Vec<f64>,
}

impl Points<'_> {
    pub fn count(&self) -> usize {
        self.values.len() / self.columns
    }

    pub fn get(&self, point: usize) -> &[f64] {
        &self.values[point * self.columns..][..self.columns]
    }

    pub fn have_finite_times(&self) -> bool {
        (0..self.count()).all(|point| self.time(point).is_finite())
    }

    pub fn groups(&self) -> Vec<Group> {
        let mut order: Vec<usize> = (0..self.count()).collect();
        order.sort_by(|&a, &b| self.key(a).cmp(self.key(b)).then(self.time(a).total_cmp(&self.time(b))));
        let group = |points: &[usize]| Group {
            key: self.key(points[0]).collect(),
            points: points.to_vec(),
            times: points.iter().map(|&point| self.time(point)).collect(),
        };
        order.chunk_by(|&a, &b| self.key(a).eq(self.key(b))).map(group).collect()
    }

    fn time(&self, point: usize) -> f64 {
        self.get(point)[self.time_column]
    }

    fn key(&self, point: usize) -> impl Iterator<Item = u64> {
        self.shaping_columns.iter().map(move |&column| self.get(point)[column].to_bits())
    }
}
