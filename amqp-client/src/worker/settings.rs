use std::any::Any;
use std::fmt;

/// The settings that other features give a worker, by their type.
#[derive(Default)]
pub struct Settings(Vec<Box<dyn Any + Send + Sync>>);

#[cfg_attr(not(feature = "json"), allow(dead_code))]
impl Settings {
    pub(crate) fn insert(&mut self, setting: impl Any + Send + Sync) {
        self.0.insert(0, Box::new(setting));
    }

    pub(crate) fn get<T: Any>(&self) -> Option<&T> {
        self.0.iter().find_map(|setting| setting.downcast_ref())
    }
}

impl fmt::Debug for Settings {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Settings")
    }
}
