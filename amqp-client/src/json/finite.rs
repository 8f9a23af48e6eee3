//! Refuses NaN and the infinities, which serde_json would write as `null`.
//!
//! The check wraps the serializer, so a value is walked once, and a path is built only on failure.

use std::cell::{Cell, RefCell};
use std::fmt::Display;

use serde::ser::{self, Error as _, Serialize, Serializer};
use serde_json::{Error, Value};

pub(super) fn to_vec(value: &(impl Serialize + ?Sized)) -> Result<Vec<u8>, Error> {
    let trail = Trail::default();
    serde_json::to_vec(&Checked(value, &trail)).map_err(|error| trail.explain(error))
}

pub(super) fn to_value(value: &(impl Serialize + ?Sized)) -> Result<Value, Error> {
    let trail = Trail::default();
    serde_json::to_value(Checked(value, &trail)).map_err(|error| trail.explain(error))
}

#[derive(Default)]
struct Trail {
    /// Set at a number that is refused. It grows at the front as the error returns.
    path: RefCell<Option<String>>,
    /// While a map's key is written apart from its value, this takes the key's text.
    key: RefCell<Option<String>>,
    is_in_key: Cell<bool>,
}

impl Trail {
    #[cold]
    fn prepend(&self, step: impl Display) {
        if let Some(path) = &mut *self.path.borrow_mut() {
            path.insert_str(0, &step.to_string());
        }
    }

    #[inline]
    fn note(&self, text: &(impl Display + ?Sized)) {
        if self.is_in_key.get() {
            self.key.replace(Some(text.to_string()));
        }
    }

    fn explain(&self, error: Error) -> Error {
        match self.path.take().as_deref().map(|path| path.strip_prefix('.').unwrap_or(path)) {
            None => error,
            Some("") => Error::custom(format_args!("the value is {error}")),
            Some(path) => Error::custom(format_args!("`{path}` is {error}")),
        }
    }
}

/// A value or a serializer, with the check.
struct Checked<'a, T>(T, &'a Trail);

impl<T: Serialize + ?Sized> Serialize for Checked<'_, &T> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        self.0.serialize(Checked(serializer, self.1))
    }
}

impl<S: Serializer> Checked<'_, S> {
    fn check(&self, number: f64) -> Result<(), S::Error> {
        if number.is_finite() {
            return Ok(());
        }
        self.1.path.replace(Some(String::new()));
        Err(S::Error::custom(format_args!("{number}, which JSON cannot hold")))
    }
}

macro_rules! scalars {
    ($($method:ident($type:ty))*) => {$(
        fn $method(self, value: $type) -> Result<S::Ok, S::Error> {
            self.1.note(&value);
            self.0.$method(value)
        }
    )*};
}

macro_rules! compounds {
    ($($method:ident($($name:ident: $type:ty),*) -> $compound:ident in $variant:expr;)*) => {$(
        type $compound = Compound<'a, S::$compound>;

        fn $method(self, $($name: $type),*) -> Result<Self::$compound, S::Error> {
            let inner = self.0.$method($($name),*)?;
            Ok(Compound { inner, trail: self.1, variant: $variant, count: 0, key: None })
        }
    )*};
}

type Name = &'static str;

impl<'a, S: Serializer> Serializer for Checked<'a, S> {
    type Ok = S::Ok;
    type Error = S::Error;

    scalars! {
        serialize_i8(i8) serialize_i16(i16) serialize_i32(i32) serialize_i64(i64)
        serialize_u8(u8) serialize_u16(u16) serialize_u32(u32) serialize_u64(u64)
        serialize_i128(i128) serialize_u128(u128)
        serialize_bool(bool) serialize_char(char) serialize_str(&str)
    }

    compounds! {
        serialize_seq(len: Option<usize>) -> SerializeSeq in None;
        serialize_tuple(len: usize) -> SerializeTuple in None;
        serialize_tuple_struct(name: Name, len: usize) -> SerializeTupleStruct in None;
        serialize_tuple_variant(name: Name, index: u32, variant: Name, len: usize)
            -> SerializeTupleVariant in Some(variant);
        serialize_map(len: Option<usize>) -> SerializeMap in None;
        serialize_struct(name: Name, len: usize) -> SerializeStruct in None;
        serialize_struct_variant(name: Name, index: u32, variant: Name, len: usize)
            -> SerializeStructVariant in Some(variant);
    }

    fn serialize_f32(self, value: f32) -> Result<S::Ok, S::Error> {
        self.check(value.into())?;
        self.0.serialize_f32(value)
    }

    fn serialize_f64(self, value: f64) -> Result<S::Ok, S::Error> {
        self.check(value)?;
        self.0.serialize_f64(value)
    }

    fn serialize_bytes(self, value: &[u8]) -> Result<S::Ok, S::Error> {
        self.0.serialize_bytes(value)
    }

    fn serialize_none(self) -> Result<S::Ok, S::Error> {
        self.0.serialize_none()
    }

    fn serialize_some<T: Serialize + ?Sized>(self, value: &T) -> Result<S::Ok, S::Error> {
        self.0.serialize_some(&Checked(value, self.1))
    }

    fn serialize_unit(self) -> Result<S::Ok, S::Error> {
        self.0.serialize_unit()
    }

    fn serialize_unit_struct(self, name: Name) -> Result<S::Ok, S::Error> {
        self.0.serialize_unit_struct(name)
    }

    fn serialize_unit_variant(
        self,
        name: Name,
        index: u32,
        variant: Name,
    ) -> Result<S::Ok, S::Error> {
        self.1.note(variant);
        self.0.serialize_unit_variant(name, index, variant)
    }

    fn serialize_newtype_struct<T: Serialize + ?Sized>(
        self,
        name: Name,
        value: &T,
    ) -> Result<S::Ok, S::Error> {
        self.0.serialize_newtype_struct(name, &Checked(value, self.1))
    }

    fn serialize_newtype_variant<T: Serialize + ?Sized>(
        self,
        name: Name,
        index: u32,
        variant: Name,
        value: &T,
    ) -> Result<S::Ok, S::Error> {
        let written =
            self.0.serialize_newtype_variant(name, index, variant, &Checked(value, self.1));
        written.inspect_err(|_| self.1.prepend(format_args!(".{variant}")))
    }

    fn collect_str<T: Display + ?Sized>(self, value: &T) -> Result<S::Ok, S::Error> {
        self.1.note(value);
        self.0.collect_str(value)
    }
}

/// A sequence, a map or a struct that is being written.
struct Compound<'a, C> {
    inner: C,
    trail: &'a Trail,
    variant: Option<Name>,
    count: usize,
    key: Option<String>,
}

impl<C> Compound<'_, C> {
    fn failed_at(&self, step: impl Display) {
        self.trail.prepend(step);
        if let Some(variant) = self.variant {
            self.trail.prepend(format_args!(".{variant}"));
        }
    }
}

macro_rules! by_index {
    ($($trait:ident::$method:ident)*) => {$(
        impl<C: ser::$trait> ser::$trait for Compound<'_, C> {
            type Ok = C::Ok;
            type Error = C::Error;

            fn $method<T: Serialize + ?Sized>(&mut self, value: &T) -> Result<(), C::Error> {
                self.count += 1;
                let written = self.inner.$method(&Checked(value, self.trail));
                written.inspect_err(|_| self.failed_at(format_args!("[{}]", self.count - 1)))
            }

            fn end(self) -> Result<C::Ok, C::Error> {
                self.inner.end()
            }
        }
    )*};
}

by_index! {
    SerializeSeq::serialize_element SerializeTuple::serialize_element
    SerializeTupleStruct::serialize_field SerializeTupleVariant::serialize_field
}

macro_rules! by_name {
    ($($trait:ident)*) => {$(
        impl<C: ser::$trait> ser::$trait for Compound<'_, C> {
            type Ok = C::Ok;
            type Error = C::Error;

            fn serialize_field<T: Serialize + ?Sized>(
                &mut self,
                name: Name,
                value: &T,
            ) -> Result<(), C::Error> {
                let written = self.inner.serialize_field(name, &Checked(value, self.trail));
                written.inspect_err(|_| self.failed_at(format_args!(".{name}")))
            }

            fn end(self) -> Result<C::Ok, C::Error> {
                self.inner.end()
            }
        }
    )*};
}

by_name! { SerializeStruct SerializeStructVariant }

impl<C: ser::SerializeMap> ser::SerializeMap for Compound<'_, C> {
    type Ok = C::Ok;
    type Error = C::Error;

    fn serialize_entry<K: Serialize + ?Sized, V: Serialize + ?Sized>(
        &mut self,
        key: &K,
        value: &V,
    ) -> Result<(), C::Error> {
        self.inner.serialize_entry(key, &Checked(value, self.trail)).inspect_err(|_| {
            if self.trail.path.borrow().is_some() {
                let key = serde_json::to_string(key).unwrap_or_default();
                self.failed_at(format_args!(".{}", key.trim_matches('"')));
            }
        })
    }

    fn serialize_key<K: Serialize + ?Sized>(&mut self, key: &K) -> Result<(), C::Error> {
        self.trail.is_in_key.set(true);
        let written = self.inner.serialize_key(&Checked(key, self.trail));
        self.trail.is_in_key.set(false);
        self.key = self.trail.key.take();
        written
    }

    fn serialize_value<V: Serialize + ?Sized>(&mut self, value: &V) -> Result<(), C::Error> {
        let written = self.inner.serialize_value(&Checked(value, self.trail));
        written.inspect_err(|_| {
            self.failed_at(format_args!(".{}", self.key.as_deref().unwrap_or("?")))
        })
    }

    fn end(self) -> Result<C::Ok, C::Error> {
        self.inner.end()
    }
}
