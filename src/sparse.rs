//! A value that is nearly always its default, and then takes one word.

#[derive(Debug, Clone, Default, PartialEq)]
pub struct Sparse<T>(Option<Box<T>>);

impl<T: Default + PartialEq> Sparse<T> {
    /// `None` for the default.
    pub fn get(&self) -> Option<&T> {
        self.0.as_deref()
    }

    pub fn change<R>(&mut self, change: impl FnOnce(&mut T) -> R) -> R {
        let mut fresh = T::default();
        let result = change(self.0.as_deref_mut().unwrap_or(&mut fresh));
        self.0.take_if(|value| **value == T::default());
        if fresh != T::default() {
            self.0 = Some(Box::new(fresh));
        }
        result
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_what_is_not_the_default_is_kept() {
        let mut count = Sparse::<i32>::default();
        for (step, kept) in [(0, None), (1, Some(&1)), (1, Some(&2)), (-2, None)] {
            count.change(|count| *count += step);
            assert_eq!(count.get(), kept);
        }
    }
}
