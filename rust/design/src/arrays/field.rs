//! The finite field whose order is a power of a prime.
//!
//! An element is a number below the order. Its digits in the base of the prime are a polynomial's
//! coefficients.

pub(super) struct Field {
    pub order: usize,
    prime: usize,
    /// The powers of a primitive element, which are all the elements but 0.
    powers: Vec<usize>,
    /// For each element, its place among those.
    logarithms: Vec<usize>,
}

impl Field {
    /// `None` unless the order is a power of a prime.
    pub fn new(order: usize) -> Option<Self> {
        let prime = (2..=order).find(|&divisor| order.is_multiple_of(divisor))?;
        if prime.pow(order.ilog(prime)) != order {
            return None;
        }
        let mut field = Self { order, prime, powers: Vec::new(), logarithms: vec![0; order] };
        field.powers = (1..order).find_map(|overflow| field.powers_of_x(overflow))?;
        for (exponent, &power) in field.powers.iter().enumerate() {
            field.logarithms[power] = exponent;
        }
        Some(field)
    }

    /// Where the first power of x that has no digit equals `overflow`. `None` unless they reach every
    /// element.
    fn powers_of_x(&self, overflow: usize) -> Option<Vec<usize>> {
        let mut powers = vec![1];
        loop {
            let shifted = powers[powers.len() - 1] * self.prime;
            let next = (0..shifted / self.order).fold(shifted % self.order, |sum, _| self.add(sum, overflow));
            let is_complete = powers.len() == self.order - 1;
            if is_complete || next <= 1 {
                return (is_complete && next == 1).then_some(powers);
            }
            powers.push(next);
        }
    }

    pub fn add(&self, a: usize, b: usize) -> usize {
        let places = (0..self.order.ilog(self.prime)).map(|digit| self.prime.pow(digit));
        places.map(|place| (a / place + b / place) % self.prime * place).sum()
    }

    pub fn subtract(&self, a: usize, b: usize) -> usize {
        self.add(a, self.multiply(self.prime - 1, b))
    }

    pub fn multiply(&self, a: usize, b: usize) -> usize {
        if a == 0 || b == 0 { 0 } else { self.power(self.logarithms[a] + self.logarithms[b]) }
    }

    /// `b` must not be 0.
    pub fn divide(&self, a: usize, b: usize) -> usize {
        self.multiply(a, self.power(self.powers.len() - self.logarithms[b]))
    }

    /// Of the primitive element. In a field of odd order, the odd powers are those that are not squares.
    pub fn power(&self, exponent: usize) -> usize {
        self.powers[exponent % self.powers.len()]
    }

    /// 1 for a square, −1 for any other element, and 0 for 0.
    pub fn quadratic_character(&self, a: usize) -> i8 {
        match a {
            0 => 0,
            _ if self.logarithms[a].is_multiple_of(2) => 1,
            _ => -1,
        }
    }
}
