//! The GMPLS side of an LSP, in both directions.

use headend::{
    Encoding, Gmpls, GmplsConfig, Granularity, LabelSet, LabelSetAction, LayerConfig, Opaque,
    Protection, Switching, TrafficSpec, TrafficSpecType,
};

use self::{
    headend_gmpls_flag::{HEADEND_GMPLS_BIDIRECTIONAL, HEADEND_GMPLS_INTER_LAYER},
    headend_label_set_flag::{
        HEADEND_LABEL_SET_LOOSE, HEADEND_LABEL_SET_OLD, HEADEND_LABEL_SET_UPSTREAM,
    },
    headend_protection_flag::{
        HEADEND_PROTECTION_IN_PLACE, HEADEND_PROTECTION_NOTIFICATION,
        HEADEND_PROTECTION_OPERATIONAL, HEADEND_PROTECTION_PROTECTING, HEADEND_PROTECTION_REQUIRED,
        HEADEND_PROTECTION_SECONDARY,
    },
};
use crate::input::{self, Growable};
use crate::output::Arena;
use crate::status::{Result, invalid};
use crate::value::{headend_optional, nonzero};

#[repr(C)]
pub enum headend_gmpls_flag {
    HEADEND_GMPLS_BIDIRECTIONAL = 1,
    /// The path may cross lower layers.
    HEADEND_GMPLS_INTER_LAYER = 2,
}

#[repr(C)]
pub enum headend_label_set_flag {
    /// The set is only a preference.
    HEADEND_LABEL_SET_LOOSE = 1,
    /// Its one label is the one in use before a reoptimization.
    HEADEND_LABEL_SET_OLD = 2,
    HEADEND_LABEL_SET_UPSTREAM = 4,
}

/// The labels that an endpoint may use (RFC 8779 2.5.2.5).
#[repr(C)]
pub struct headend_label_set {
    /// 0 includes the labels and 1 excludes them; 2 and 3 do so for the range between two.
    pub action: u8,
    /// The C-Type of RSVP's LABEL object.
    pub label_type: u16,
    /// Any of headend_label_set_flag.
    pub flags: u32,
    pub labels: *const u32,
    pub label_count: usize,
}

/// A generalized bandwidth: RSVP's traffic parameters, as on the wire (RFC 8779 2.3).
#[repr(C)]
pub struct headend_traffic_spec {
    /// The C-Type of SENDER_TSPEC, such as 4 for SONET/SDH or 8 for flexi-grid.
    pub c_type: u8,
    pub forward: *const u8,
    pub forward_size: usize,
    /// Empty when both directions are alike.
    pub reverse: *const u8,
    pub reverse_size: usize,
}

/// The S, P, N, O, I and R bits of RFC 4872 and RFC 4873.
#[repr(C)]
pub enum headend_protection_flag {
    HEADEND_PROTECTION_SECONDARY = 1,
    HEADEND_PROTECTION_PROTECTING = 2,
    HEADEND_PROTECTION_NOTIFICATION = 4,
    HEADEND_PROTECTION_OPERATIONAL = 8,
    HEADEND_PROTECTION_IN_PLACE = 16,
    HEADEND_PROTECTION_REQUIRED = 32,
}

/// The PROTECTION-ATTRIBUTE TLV (RFC 8779 2.8).
#[repr(C)]
pub struct headend_protection {
    /// Any of headend_protection_flag.
    pub flags: u32,
    pub lsp_flags: u8,
    pub link_flags: u8,
    pub segment_flags: u8,
}

/// A layer that the path must use, or must not.
#[repr(C)]
pub struct headend_layer {
    pub encoding: u8,
    pub switching: u8,
    /// Not 0 if it must not.
    pub exclude: u8,
}

/// What makes an LSP a GMPLS one (RFC 9504).
#[repr(C)]
pub struct headend_gmpls {
    pub size: usize,
    /// The LSP encoding type (RFC 3471 3.1.1), such as 1 for packets or 8 for a wavelength.
    pub encoding: u8,
    /// The switching type, such as 1 for packets or 150 for a wavelength.
    pub switching: u8,
    /// The payload's type.
    pub gpid: u16,
    /// Any of headend_gmpls_flag.
    pub flags: u32,
    /// The detail of a computed route: 1 for nodes, 2 for links, 3 for labels, or 0 for any.
    pub granularity: u8,
    /// The interface ID of an unnumbered source.
    pub source_interface: headend_optional,
    pub endpoint_interface: headend_optional,
    /// An LSP of your own may have one, which includes its generalized labels and has no flags.
    pub source_labels: *const headend_label_set,
    pub source_label_count: usize,
    /// An LSP of your own has none.
    pub endpoint_labels: *const headend_label_set,
    pub endpoint_label_count: usize,
    /// NULL for none.
    pub bandwidth: *const headend_traffic_spec,
    /// NULL for none.
    pub protection: *const headend_protection,
    pub layers: *const headend_layer,
    pub layer_count: usize,
}

// SAFETY: it starts with its size, holds only integers and pointers, and ends with a `usize`.
unsafe impl Growable for headend_gmpls {}

impl headend_gmpls {
    pub(crate) unsafe fn read(gmpls: *const Self) -> Result<GmplsConfig> {
        // SAFETY: the contract is passed on.
        let given = unsafe { input::growable(gmpls, "gmpls") }?;
        let mut gmpls = GmplsConfig::default();
        gmpls.encoding = nonzero(given.encoding).map_or(gmpls.encoding, Encoding);
        gmpls.switching = nonzero(given.switching).map_or(gmpls.switching, Switching);
        gmpls.gpid = given.gpid;
        [gmpls.bidirectional, gmpls.inter_layer] = read_flags!(
            given.flags,
            "gmpls.flags",
            [HEADEND_GMPLS_BIDIRECTIONAL, HEADEND_GMPLS_INTER_LAYER]
        );
        gmpls.granularity = nonzero(given.granularity).map(Granularity);
        gmpls.source_interface = given.source_interface.get();
        gmpls.endpoint_interface = given.endpoint_interface.get();
        // SAFETY: the contract is passed on.
        unsafe {
            gmpls.label_set = given.own_labels()?.into();
            if !given.bandwidth.is_null() {
                gmpls.bandwidth = Some(input::one(given.bandwidth, "gmpls.bandwidth")?.read()?);
            }
            if !given.protection.is_null() {
                gmpls.protection = Some(input::one(given.protection, "gmpls.protection")?.read()?);
            }
            let layers = input::array(given.layers, given.layer_count, "gmpls.layers")?;
            gmpls.layers = layers.iter().map(headend_layer::read).collect();
        }
        Ok(gmpls)
    }

    unsafe fn own_labels(&self) -> Result<&[u32]> {
        // SAFETY: the contract is passed on.
        let sets =
            unsafe { input::array(self.source_labels, self.source_label_count, "source_labels") }?;
        match (sets, self.endpoint_label_count) {
            ([], 0) => Ok(&[]),
            ([set @ headend_label_set { action: 0, flags: 0, label_type: 0 | 2, .. }], 0) => {
                // SAFETY: the contract is passed on.
                unsafe { input::array(set.labels, set.label_count, "labels") }
            }
            _ => Err(invalid("an LSP of your own takes one label set: a list for its source")),
        }
    }

    pub(crate) fn new(gmpls: &Gmpls, arena: &Arena) -> Self {
        let sets = |sets| arena.array(sets, |set| headend_label_set::new(set, arena));
        let bandwidth = gmpls.bandwidth.as_ref().map(|spec| headend_traffic_spec::new(spec, arena));
        Self {
            size: size_of::<Self>(),
            encoding: gmpls.label_request.encoding.0,
            switching: gmpls.label_request.switching.0,
            gpid: gmpls.label_request.gpid,
            flags: write_flags!(
                HEADEND_GMPLS_BIDIRECTIONAL: gmpls.bidirectional,
                HEADEND_GMPLS_INTER_LAYER: gmpls.inter_layer,
            ),
            granularity: gmpls.granularity.unwrap_or_default().0,
            source_interface: gmpls.source_interface.into(),
            endpoint_interface: gmpls.endpoint_interface.into(),
            source_labels: sets(&gmpls.source_labels),
            source_label_count: gmpls.source_labels.len(),
            endpoint_labels: sets(&gmpls.endpoint_labels),
            endpoint_label_count: gmpls.endpoint_labels.len(),
            bandwidth: arena.optional(bandwidth),
            protection: arena.optional(gmpls.protection.map(headend_protection::new)),
            layers: arena.array(&gmpls.layers, headend_layer::new),
            layer_count: gmpls.layers.len(),
        }
    }
}

impl headend_label_set {
    fn new(set: &LabelSet, arena: &Arena) -> Self {
        let LabelSetAction(action) = set.action;
        Self {
            action,
            label_type: set.label_type,
            flags: write_flags!(
                HEADEND_LABEL_SET_LOOSE: set.loose,
                HEADEND_LABEL_SET_OLD: set.old,
                HEADEND_LABEL_SET_UPSTREAM: set.upstream,
            ),
            labels: arena.copy(&set.labels),
            label_count: set.labels.len(),
        }
    }
}

impl headend_traffic_spec {
    unsafe fn read(&self) -> Result<TrafficSpec> {
        let mut spec = TrafficSpec::default();
        spec.kind = TrafficSpecType(self.c_type);
        // SAFETY: the contract is passed on.
        unsafe {
            spec.forward = Opaque(input::array(self.forward, self.forward_size, "forward")?.into());
            spec.reverse = Opaque(input::array(self.reverse, self.reverse_size, "reverse")?.into());
        }
        Ok(spec)
    }

    fn new(spec: &TrafficSpec, arena: &Arena) -> Self {
        Self {
            c_type: spec.kind.0,
            forward: arena.copy(&spec.forward.0),
            forward_size: spec.forward.0.len(),
            reverse: arena.copy(&spec.reverse.0),
            reverse_size: spec.reverse.0.len(),
        }
    }
}

impl headend_protection {
    fn read(&self) -> Result<Protection> {
        let Self { flags, lsp_flags, link_flags, segment_flags } = *self;
        let [secondary, protecting, notification, operational, in_place, required] = read_flags!(
            flags,
            "protection.flags",
            [
                HEADEND_PROTECTION_SECONDARY,
                HEADEND_PROTECTION_PROTECTING,
                HEADEND_PROTECTION_NOTIFICATION,
                HEADEND_PROTECTION_OPERATIONAL,
                HEADEND_PROTECTION_IN_PLACE,
                HEADEND_PROTECTION_REQUIRED,
            ]
        );
        Ok(Protection {
            secondary,
            protecting,
            notification,
            operational,
            lsp_flags,
            link_flags,
            in_place,
            required,
            segment_flags,
        })
    }

    fn new(protection: Protection) -> Self {
        let Protection { lsp_flags, link_flags, segment_flags, .. } = protection;
        let flags = write_flags!(
            HEADEND_PROTECTION_SECONDARY: protection.secondary,
            HEADEND_PROTECTION_PROTECTING: protection.protecting,
            HEADEND_PROTECTION_NOTIFICATION: protection.notification,
            HEADEND_PROTECTION_OPERATIONAL: protection.operational,
            HEADEND_PROTECTION_IN_PLACE: protection.in_place,
            HEADEND_PROTECTION_REQUIRED: protection.required,
        );
        Self { flags, lsp_flags, link_flags, segment_flags }
    }
}

impl headend_layer {
    fn read(&self) -> LayerConfig {
        let mut layer = LayerConfig::default();
        layer.encoding = Encoding(self.encoding);
        layer.switching = Switching(self.switching);
        layer.exclude = self.exclude != 0;
        layer
    }

    fn new(layer: &LayerConfig) -> Self {
        let exclude = layer.exclude.into();
        Self { encoding: layer.encoding.0, switching: layer.switching.0, exclude }
    }
}
