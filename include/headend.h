// libheadend: a PCEP Path Computation Client that lives in your event loop.
// SPDX-License-Identifier: MIT OR Apache-2.0
//
// Calls      Each returns a headend_status, and gives its results through pointers. One that fails
//            has changed nothing, and headend_last_error() says why.
// Arguments  They stay yours: the library copies what it keeps. A pointer may be NULL only where
//            its comment says so, or when it is that of an empty array. Text is UTF-8.
// Results    What comes through a `const T **` is yours, with all that it points to, until you pass
//            it to headend_free(). It never changes, and may outlive its agent. Unless the call
//            returns HEADEND_OK, the pointer is set to NULL.
// Structs    Start from zeros, which are the defaults. A struct whose first member is `size` may
//            gain members at its end: set `size` to its sizeof, and check it before you read a
//            member that is newer than the oldest library you run on. No other struct will change.
// Enums      Values keep their numbers. Expect new ones, and new flags, in what you read.
// Names      A byte of a control character, of a change of direction or of what is not UTF-8 is
//            written \xNN, and a backslash twice.
// Paths      Relative ones start from the working directory at headend_create(), ever after.
// fork()     The first process to call headend_process() afterwards goes on with the agent, so
//            daemon() is safe. Any other may only destroy its copy, which disturbs nothing.
// Stack      A call needs up to 128 KiB, beside what your log callback takes.
// Threads    The library starts none. An agent may pass from thread to thread, and takes one call
//            at a time. Agents share nothing.

#ifndef HEADEND_H
#define HEADEND_H

// Generated from ffi/src by `make header`.

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <sys/socket.h>

// How a call ended. Errors are negative.
typedef enum headend_status {
    HEADEND_OK = 0,
    // There is nothing more to take.
    HEADEND_DONE = 1,
    // A pointer that is needed is NULL.
    HEADEND_ERROR_NULL = -1,
    // An argument is out of range, or is not UTF-8.
    HEADEND_ERROR_INVALID = -2,
    // A struct's `size` is impossible, or it sets members that this library does not have.
    HEADEND_ERROR_SIZE = -3,
    // The agent is inside another call: this one came from its callback, or from another thread.
    HEADEND_ERROR_BUSY = -4,
    // A configuration, or the definition of an LSP, is wrong.
    HEADEND_ERROR_CONFIG = -5,
    // There is no such LSP, PCE or open order.
    HEADEND_ERROR_NOT_FOUND = -6,
    // The LSP's lock forbids the new path.
    HEADEND_ERROR_LOCKED = -7,
    // It cannot be done in the present state.
    HEADEND_ERROR_REFUSED = -8,
    // The data plane, the kernel or the process's privileges do not allow it.
    HEADEND_ERROR_UNSUPPORTED = -9,
    // A system call failed.
    HEADEND_ERROR_SYSTEM = -10,
    // A bug in the library. From now on the agent can only be destroyed.
    HEADEND_ERROR_INTERNAL = -11,
} headend_status;

// The numbers are syslog's.
typedef enum headend_log_level {
    HEADEND_LOG_ERROR = 3,
    HEADEND_LOG_WARNING = 4,
    HEADEND_LOG_INFO = 6,
    HEADEND_LOG_DEBUG = 7,
} headend_log_level;

typedef enum headend_event_kind {
    HEADEND_EVENT_SESSION_UP = 1,
    // A session ended, or an attempt at one failed for a new reason.
    HEADEND_EVENT_SESSION_DOWN = 2,
    HEADEND_EVENT_LSP_CREATED = 3,
    // Its path, its attributes or its state.
    HEADEND_EVENT_LSP_CHANGED = 4,
    HEADEND_EVENT_LSP_REMOVED = 5,
    // The lock refused a change of path.
    HEADEND_EVENT_MODIFICATION_BLOCKED = 6,
    HEADEND_EVENT_LOCK_RELEASED = 7,
    HEADEND_EVENT_DELEGATION_CHANGED = 8,
    // A request was refused for any reason but the lock.
    HEADEND_EVENT_REQUEST_REFUSED = 9,
    // Anything else that an operator should know, such as a PCE's error.
    HEADEND_EVENT_NOTICE = 10,
    // Events came faster than they were taken, and the oldest were dropped.
    HEADEND_EVENT_EVENTS_LOST = 11,
    // This LSP has taken its policy's traffic over. Only for a policy that has probes, or has had
    // a command.
    HEADEND_EVENT_SWITCHOVER = 12,
    // A command of headend_switch() has begun or ended.
    HEADEND_EVENT_SWITCH_COMMAND = 13,
} headend_event_kind;

typedef enum headend_lsp_state {
    // In an event that is about no LSP.
    HEADEND_STATE_NONE = 0,
    // The data plane has yet to answer, or the first probes to return.
    HEADEND_STATE_GOING_UP = 1,
    HEADEND_STATE_DOWN = 2,
    // The data plane holds the path, and nothing is steered into it.
    HEADEND_STATE_UP = 3,
    // Traffic is steered into the path.
    HEADEND_STATE_ACTIVE = 4,
    // The policy has no valid path, and drops what is steered into it.
    HEADEND_STATE_DROPPING = 5,
} headend_lsp_state;

// What probes say of a path.
typedef enum headend_liveness_state {
    HEADEND_PROBES_UNKNOWN = 0,
    HEADEND_PROBES_ALIVE = 1,
    HEADEND_PROBES_FAILED = 2,
} headend_liveness_state;

typedef enum headend_setup_type {
    // What the path shows. Without one, RSVP-TE for a GMPLS LSP, and otherwise SR-MPLS.
    HEADEND_SETUP_DEFAULT = 0,
    HEADEND_SETUP_RSVP_TE = 1,
    HEADEND_SETUP_SR_MPLS = 2,
    HEADEND_SETUP_SRV6 = 3,
} headend_setup_type;

// The flags of the PATH-MODIFICATION TLV.
typedef enum headend_lock {
    // No TLV.
    HEADEND_LOCK_NONE = 0,
    // P=0, F=0: the PCE moves the path only when it is invalid, or when its operator says so.
    HEADEND_LOCK_STICKY = 1,
    // P=1: the PCE moves the path only when its operator says so.
    HEADEND_LOCK_PERMANENT = 2,
    // F=1: nothing moves the path, and the agent refuses any attempt.
    HEADEND_LOCK_FORCE = 3,
    HEADEND_LOCK_PERMANENT_AND_FORCE = 4,
} headend_lock;

// Who sends a probe back.
typedef enum headend_liveness_mode {
    // As the configuration says.
    HEADEND_LIVENESS_DEFAULT = 0,
    HEADEND_LIVENESS_OFF = 1,
    // The probe comes back by itself, over the reverse path or by IP.
    HEADEND_LIVENESS_LOOPBACK = 2,
    // A STAMP reflector at the endpoint answers it (RFC 8762).
    HEADEND_LIVENESS_STAMP = 3,
} headend_liveness_mode;

// A command to a policy, on behalf of one candidate path. The highest comes first, and a failure
// ranks between the last two.
typedef enum headend_switch_command {
    // Given to headend_switch(), it ends all the policy's commands, and any wait to restore.
    HEADEND_SWITCH_NONE = 0,
    // It gets no traffic, even if it is the only one that works.
    HEADEND_SWITCH_LOCKOUT = 1,
    // It gets the traffic, even if its probes are lost.
    HEADEND_SWITCH_FORCED = 2,
    // It gets the traffic until it fails.
    HEADEND_SWITCH_MANUAL = 3,
} headend_switch_command;

// Complete an order of a kind that you do not know with HEADEND_OUTCOME_REFUSED.
typedef enum headend_order_kind {
    // Set up a path, or replace the LSP's present one, make-before-break.
    HEADEND_ORDER_INSTALL = 1,
    // Take the LSP's path away, if you hold one. Nothing is steered into it any more.
    HEADEND_ORDER_REMOVE = 2,
    // Replace everything that a policy steers.
    HEADEND_ORDER_STEER = 3,
    // Start-up is over: what an earlier run left, and this one has not asked for, is stale.
    HEADEND_ORDER_SWEEP = 4,
} headend_order_kind;

// What a policy does with its traffic.
typedef enum headend_action {
    // It takes none: it is gone, or has no valid path.
    HEADEND_ACTION_WITHDRAW = 0,
    // Into the path of the order's `plsp_id`.
    HEADEND_ACTION_FORWARD = 1,
    HEADEND_ACTION_DROP = 2,
} headend_action;

typedef enum headend_session_state {
    // Waiting to try again.
    HEADEND_SESSION_IDLE = 0,
    // Anything before the Open: TCP, and TLS where it is configured.
    HEADEND_SESSION_CONNECTING = 1,
    HEADEND_SESSION_OPEN_WAIT = 2,
    HEADEND_SESSION_KEEP_WAIT = 3,
    HEADEND_SESSION_UP = 4,
} headend_session_state;

// Each belongs to one kind of group.
typedef enum headend_association_flag {
    // Protection: the LSP protects the other, which works.
    HEADEND_ASSOCIATION_PROTECTING = 1,
    // Protection: the protecting LSP is a secondary one.
    HEADEND_ASSOCIATION_SECONDARY = 2,
    // Disjoint: the paths share no link, no node, or no risk group.
    HEADEND_ASSOCIATION_LINK = 4,
    HEADEND_ASSOCIATION_NODE = 8,
    HEADEND_ASSOCIATION_SRLG = 16,
    // Disjoint: this path is the shortest, and the others go round it.
    HEADEND_ASSOCIATION_SHORTEST = 32,
    // Disjoint: no path is better than one that is not disjoint.
    HEADEND_ASSOCIATION_STRICT = 64,
    // Bidirectional: the LSP is the reverse one of the two.
    HEADEND_ASSOCIATION_REVERSE = 128,
    // Bidirectional: both directions take the same links.
    HEADEND_ASSOCIATION_CO_ROUTED = 256,
} headend_association_flag;

// These are PCEP's association types.
typedef enum headend_association_kind {
    // A working path and the one that protects it (RFC 8745).
    HEADEND_ASSOCIATION_PROTECTION = 1,
    // Paths that a PCE keeps apart (RFC 8800).
    HEADEND_ASSOCIATION_DISJOINT = 2,
    // The two directions of one SR circuit.
    HEADEND_ASSOCIATION_BIDIRECTIONAL = 8,
} headend_association_kind;

typedef enum headend_capability {
    HEADEND_CAPABILITY_STATEFUL = 1,
    HEADEND_CAPABILITY_UPDATE = 2,
    HEADEND_CAPABILITY_INSTANTIATION = 4,
    HEADEND_CAPABILITY_RSVP_TE = 8,
    HEADEND_CAPABILITY_SR_MPLS = 16,
    HEADEND_CAPABILITY_SRV6 = 32,
    HEADEND_CAPABILITY_PATH_MODIFICATION = 64,
    HEADEND_CAPABILITY_STRICT_PATH = 128,
    HEADEND_CAPABILITY_RELAX = 256,
    HEADEND_CAPABILITY_EXPLICIT_PATH = 512,
    HEADEND_CAPABILITY_TRANSIT_ELIGIBLE = 1024,
    HEADEND_CAPABILITY_COLOR = 2048,
    HEADEND_CAPABILITY_SR_POLICY = 4096,
    HEADEND_CAPABILITY_MULTIPATH = 8192,
    HEADEND_CAPABILITY_GMPLS = 16384,
    HEADEND_CAPABILITY_REVERSE_PATHS = 32768,
    HEADEND_CAPABILITY_PROTECTION_ASSOCIATION = 65536,
    HEADEND_CAPABILITY_DISJOINT_ASSOCIATION = 131072,
    HEADEND_CAPABILITY_BIDIRECTIONAL_ASSOCIATION = 262144,
} headend_capability;

// Which endpoints a colour's policy may have, beside the route's next hop (RFC 9256 8.8.1).
typedef enum headend_color_only {
    HEADEND_COLOR_ONLY_NO = 0,
    // 0.0.0.0 or ::.
    HEADEND_COLOR_ONLY_NULL_ENDPOINT = 1,
    // Those, or else any.
    HEADEND_COLOR_ONLY_ANY_ENDPOINT = 2,
} headend_color_only;

// A constraint that a PCE may be allowed to ignore (RFC 9753).
typedef enum headend_constraint {
    HEADEND_CONSTRAINT_BANDWIDTH = 1,
    HEADEND_CONSTRAINT_METRICS = 2,
    HEADEND_CONSTRAINT_OBJECTIVE = 4,
    // Affinities, priorities and protection.
    HEADEND_CONSTRAINT_AFFINITIES = 8,
    HEADEND_CONSTRAINT_INCLUDE = 16,
    HEADEND_CONSTRAINT_EXCLUDE = 32,
    HEADEND_CONSTRAINT_LAYERS = 64,
} headend_constraint;

typedef enum headend_gmpls_flag {
    HEADEND_GMPLS_BIDIRECTIONAL = 1,
    // The path may cross lower layers.
    HEADEND_GMPLS_INTER_LAYER = 2,
} headend_gmpls_flag;

typedef enum headend_hop_flag {
    // A loose hop, or an exclusion that is only desired.
    HEADEND_HOP_LOOSE = 1,
    // The label is for the reverse direction.
    HEADEND_HOP_UPSTREAM = 2,
    // The PCE asks that the SRv6 SID be verified.
    HEADEND_HOP_VERIFY = 4,
    // The segment has only its NAI. Never in an order.
    HEADEND_HOP_NO_SID = 8,
    // The SR-MPLS segment has an index in `number`, and no `label`. Never in an order.
    HEADEND_HOP_INDEX = 16,
    // The SR-MPLS segment has its TC, S and TTL in `number`: the low 12 bits of a stack entry.
    HEADEND_HOP_ENTRY = 32,
} headend_hop_flag;

// Each kind uses the members of headend_hop that it names, and ignores the others.
typedef enum headend_hop_kind {
    // An SR-MPLS segment: `label` and `nai`.
    HEADEND_HOP_MPLS = 1,
    // An SRv6 segment: the SID in `address`, with `behavior`, `structure` and `nai`.
    HEADEND_HOP_SRV6 = 2,
    // `address`, `prefix_length` and `attribute`.
    HEADEND_HOP_PREFIX = 3,
    // The router ID in `address`, the interface ID in `number`, and `attribute`.
    HEADEND_HOP_UNNUMBERED = 4,
    // A label of any switching type for the hop before it: `words` and `c_type`.
    HEADEND_HOP_LABEL = 5,
    // An autonomous system: `number`.
    HEADEND_HOP_AS = 6,
    // A shared risk link group: `number`.
    HEADEND_HOP_SRLG = 7,
    // All that another LSP uses: its name in `bytes`.
    HEADEND_HOP_LSP = 8,
    // Any other subobject: its type in `number`, and its body in `bytes`.
    HEADEND_HOP_OTHER = 9,
} headend_hop_kind;

typedef enum headend_label_set_flag {
    // The set is only a preference.
    HEADEND_LABEL_SET_LOOSE = 1,
    // Its one label is the one in use before a reoptimization.
    HEADEND_LABEL_SET_OLD = 2,
    HEADEND_LABEL_SET_UPSTREAM = 4,
} headend_label_set_flag;

typedef enum headend_lsp_flag {
    // A PCE may change the LSP. One with neither this nor a path asks for a path by PCReq.
    HEADEND_LSP_DELEGATE = 1,
    // The O flag: a path of adjacencies only.
    HEADEND_LSP_STRICT = 2,
    // The X flag: the path was specified, and not computed.
    HEADEND_LSP_EXPLICIT = 4,
    // The T flag: other paths may pass through its binding SID.
    HEADEND_LSP_TRANSIT_ELIGIBLE = 8,
    // Its policy drops traffic while it has no valid path.
    HEADEND_LSP_DROP_UPON_INVALID = 16,
    HEADEND_LSP_LOCAL_PROTECTION = 32,
    // Take the policy's binding SID, or a free one from the configured range.
    HEADEND_LSP_AUTO_BINDING = 64,
    // The E flag: a PCE must keep to LOCAL_PROTECTION, set or clear (RFC 9488).
    HEADEND_LSP_ENFORCE_PROTECTION = 128,
    // It asks for a path only once every better candidate of its policy has failed.
    HEADEND_LSP_RESTORATION = 256,
} headend_lsp_flag;

typedef enum headend_metric_flag {
    // Stay within `value`. Without this the metric is minimised.
    HEADEND_METRIC_BOUND = 1,
    // A PCE may ignore the metric.
    HEADEND_METRIC_OPTIONAL = 2,
} headend_metric_flag;

typedef enum headend_nai_kind {
    HEADEND_NAI_NONE = 0,
    // `remote`.
    HEADEND_NAI_NODE = 1,
    // `local` and `remote`.
    HEADEND_NAI_ADJACENCY = 2,
    // Both addresses, and both interface IDs.
    HEADEND_NAI_UNNUMBERED = 3,
} headend_nai_kind;

// How an order ended.
typedef enum headend_outcome {
    HEADEND_OUTCOME_DONE = 0,
    // You keep the path, and it cannot forward for now. The PCE gets a report with state down.
    HEADEND_OUTCOME_DOWN = 1,
    // You changed nothing. A PCE that asked gets an error, and its LSP stays as it was. If none
    // did, the LSP goes down.
    HEADEND_OUTCOME_REFUSED = 2,
} headend_outcome;

// The S, P, N, O, I and R bits of RFC 4872 and RFC 4873.
typedef enum headend_protection_flag {
    HEADEND_PROTECTION_SECONDARY = 1,
    HEADEND_PROTECTION_PROTECTING = 2,
    HEADEND_PROTECTION_NOTIFICATION = 4,
    HEADEND_PROTECTION_OPERATIONAL = 8,
    HEADEND_PROTECTION_IN_PLACE = 16,
    HEADEND_PROTECTION_REQUIRED = 32,
} headend_protection_flag;

typedef enum headend_sid_kind {
    HEADEND_SID_NONE = 0,
    HEADEND_SID_MPLS = 1,
    HEADEND_SID_SRV6 = 2,
} headend_sid_kind;

// A Path Computation Client.
typedef struct headend_agent headend_agent;

// Takes one line, which lasts until it returns. It is called only from within your calls to the
// agent, and must return: no longjmp, and no exception.
typedef void (*headend_log_callback)(void *context, enum headend_log_level level, const char *line);

// What an agent starts with.
typedef struct headend_options {
    size_t size;
    // TOML, as in the daemon's file, where `dataplane` may also be "host". NULL is an empty file.
    const char *config;
    // A headend_log_level: the most verbose that is logged. 0 is HEADEND_LOG_INFO.
    uint32_t log_level;
    // NULL for no log.
    headend_log_callback log;
    // Passed to `log`. It must last until the agent is destroyed.
    void *log_context;
} headend_options;

// An IP address, or none.
typedef struct headend_address {
    // AF_INET, AF_INET6, or 0 for none.
    uint32_t family;
    // As inet_pton() writes them.
    uint8_t bytes[16];
} headend_address;

// The node or adjacency that a segment stands for.
typedef struct headend_nai {
    // A headend_nai_kind.
    uint32_t kind;
    struct headend_address local;
    struct headend_address remote;
    uint32_t local_interface;
    uint32_t remote_interface;
} headend_nai;

// One element of a route.
typedef struct headend_hop {
    // A headend_hop_kind.
    uint32_t kind;
    // Any of headend_hop_flag.
    uint32_t flags;
    uint32_t label;
    uint32_t number;
    struct headend_address address;
    // 0, with an address that is not all zeros, stands for the whole address.
    uint8_t prefix_length;
    // The C-Type of RSVP's LABEL object. 0 stands for 2, a generalized label.
    uint8_t c_type;
    // The flags of a recorded hop, or what an exclusion excludes (RFC 5521 2.1.1).
    uint16_t attribute;
    // The SID's endpoint behavior (RFC 8986 10.2), or 0 if that is unknown.
    uint32_t behavior;
    // The bits of the SID's block, node, function and argument, or zeros if they are unknown.
    uint8_t structure[4];
    struct headend_nai nai;
    // Room for the members of later flags.
    uint32_t reserved[2];
    // In the host's byte order.
    const uint32_t *words;
    size_t word_count;
    const uint8_t *bytes;
    size_t byte_count;
} headend_hop;

// The hops of one ERO, in travel order.
typedef struct headend_segment_list {
    const struct headend_hop *hops;
    size_t hop_count;
    // Its share of the flows, relative to the path's other lists. 0 stands for 1.
    uint32_t weight;
    // Must be 0.
    uint32_t reserved;
} headend_segment_list;

// One list of hops, or several that share the traffic. With none, there is no path.
typedef struct headend_path {
    const struct headend_segment_list *lists;
    size_t list_count;
} headend_path;

// A segment identifier that a data plane looks up: a binding SID, or a first segment.
typedef struct headend_sid {
    // A headend_sid_kind.
    uint32_t kind;
    uint32_t label;
    // As inet_pton() writes it.
    uint8_t srv6[16];
} headend_sid;

// A number for which 0 is a value like any other.
typedef struct headend_optional {
    // 0 for none.
    uint32_t is_set;
    uint32_t value;
} headend_optional;

typedef struct headend_metric {
    // PCEP's metric type, such as 1 for IGP, 2 for TE, 3 for hops or 12 for delay.
    uint8_t kind;
    // Any of headend_metric_flag.
    uint32_t flags;
    // The bound. In an LSP that you read, a metric without one has the path's cost as a PCE gave it.
    float value;
} headend_metric;

// The labels that an endpoint may use (RFC 8779 2.5.2.5).
typedef struct headend_label_set {
    // 0 includes the labels and 1 excludes them; 2 and 3 do so for the range between two.
    uint8_t action;
    // The C-Type of RSVP's LABEL object.
    uint16_t label_type;
    // Any of headend_label_set_flag.
    uint32_t flags;
    const uint32_t *labels;
    size_t label_count;
} headend_label_set;

// A generalized bandwidth: RSVP's traffic parameters, as on the wire (RFC 8779 2.3).
typedef struct headend_traffic_spec {
    // The C-Type of SENDER_TSPEC, such as 4 for SONET/SDH or 8 for flexi-grid.
    uint8_t c_type;
    const uint8_t *forward;
    size_t forward_size;
    // Empty when both directions are alike.
    const uint8_t *reverse;
    size_t reverse_size;
} headend_traffic_spec;

// The PROTECTION-ATTRIBUTE TLV (RFC 8779 2.8).
typedef struct headend_protection {
    // Any of headend_protection_flag.
    uint32_t flags;
    uint8_t lsp_flags;
    uint8_t link_flags;
    uint8_t segment_flags;
} headend_protection;

// A layer that the path must use, or must not.
typedef struct headend_layer {
    uint8_t encoding;
    uint8_t switching;
    // Not 0 if it must not.
    uint8_t exclude;
} headend_layer;

// What makes an LSP a GMPLS one (RFC 9504).
typedef struct headend_gmpls {
    size_t size;
    // The LSP encoding type (RFC 3471 3.1.1), such as 1 for packets or 8 for a wavelength.
    uint8_t encoding;
    // The switching type, such as 1 for packets or 150 for a wavelength.
    uint8_t switching;
    // The payload's type.
    uint16_t gpid;
    // Any of headend_gmpls_flag.
    uint32_t flags;
    // The detail of a computed route: 1 for nodes, 2 for links, 3 for labels, or 0 for any.
    uint8_t granularity;
    // The interface ID of an unnumbered source.
    struct headend_optional source_interface;
    struct headend_optional endpoint_interface;
    // An LSP of your own may have one, which includes its generalized labels and has no flags.
    const struct headend_label_set *source_labels;
    size_t source_label_count;
    // An LSP of your own has none.
    const struct headend_label_set *endpoint_labels;
    size_t endpoint_label_count;
    // NULL for none.
    const struct headend_traffic_spec *bandwidth;
    // NULL for none.
    const struct headend_protection *protection;
    const struct headend_layer *layers;
    size_t layer_count;
} headend_gmpls;

// An LSP's membership of a group, which its kind, ID and source name.
typedef struct headend_association {
    // A headend_association_kind.
    uint32_t kind;
    // From 1 to 65534.
    uint32_t id;
    // None stands for the head end's address.
    struct headend_address source;
    // Any of headend_association_flag.
    uint32_t flags;
    // For protection: the LSP flags of RFC 4872 14.1. It is 4, which is 1:N, unless set.
    struct headend_optional protection_type;
    // In a disjoint group of an LSP that you read: the flags that its path meets, if its PCE has
    // said. It is ignored in an LSP that you set.
    struct headend_optional achieved;
} headend_association;

// How an LSP of yours is probed. Zeros leave each member to the configuration.
typedef struct headend_liveness_config {
    // A headend_liveness_mode.
    uint32_t mode;
    // How many probes in a row must be lost, up to 255.
    uint32_t multiplier;
    // From 3300.
    uint64_t interval_microseconds;
    // UINT32_MAX is non-revertive.
    struct headend_optional wait_to_restore_milliseconds;
} headend_liveness_config;

// An LSP of your own. Only `size`, `name` and `endpoint` are required.
typedef struct headend_lsp_config {
    size_t size;
    const char *name;
    struct headend_address source;
    struct headend_address endpoint;
    // A headend_setup_type.
    uint32_t setup_type;
    // Any of headend_lsp_flag.
    uint32_t flags;
    // Empty for a path that a PCE computes.
    struct headend_path path;
    // A headend_lock, which no PCE can lower.
    uint32_t lock;
    struct headend_sid binding_sid;
    // Not 0 makes the LSP a candidate path of the SR Policy with this colour and its endpoint.
    uint32_t color;
    // 100 unless set.
    struct headend_optional preference;
    // Made from the name unless set.
    struct headend_optional discriminator;
    // Which packets get an explicit null: 1 IPv4, 2 IPv6, 3 both, 4 none; 0 leaves it open.
    uint32_t explicit_null;
    // May be NULL.
    const char *policy_name;
    // Bytes a second.
    float bandwidth;
    // An objective function's code (RFC 5541 4).
    uint32_t objective;
    const struct headend_metric *metrics;
    size_t metric_count;
    uint32_t exclude_any;
    uint32_t include_any;
    uint32_t include_all;
    // From 0, the highest, to 7, which it is unless set.
    struct headend_optional setup_priority;
    struct headend_optional holding_priority;
    // Any of headend_constraint: those that a PCE may ignore.
    uint32_t optional;
    // The IRO.
    const struct headend_hop *include;
    size_t include_count;
    // The XRO.
    const struct headend_hop *exclude;
    size_t exclude_count;
    // NULL unless it is a GMPLS LSP.
    const struct headend_gmpls *gmpls;
    // From the endpoint back to the head end: one list for each of `path`, one for them all, or none.
    struct headend_path reverse_path;
    const struct headend_association *associations;
    size_t association_count;
    // Where it differs from the configuration's.
    struct headend_liveness_config liveness;
} headend_lsp_config;

// Identifies a PCE.
typedef struct headend_pce {
    struct headend_address address;
    // In the host's byte order. 0 stands for 4189.
    uint16_t port;
} headend_pce;

// One change of state. A member that does not apply is 0 or NULL.
typedef struct headend_event {
    size_t size;
    enum headend_event_kind kind;
    struct headend_pce pce;
    uint32_t plsp_id;
    // The LSP's state after the event.
    enum headend_lsp_state state;
    const char *name;
    // The reason or the particulars, in words.
    const char *detail;
} headend_event;

// The probes of one segment list, by one first hop.
typedef struct headend_way {
    // The list's place in the LSP's route.
    size_t list;
    // As `ip route` would show it.
    const char *first_hop;
    enum headend_liveness_state state;
    // Why it has failed, or why its probes cannot be sent. Otherwise NULL.
    const char *reason;
    uint64_t sent;
    uint64_t received;
    uint64_t lost;
    // Of the round trip, and 0 until a probe has returned. The mean is of about the last eight.
    double last_seconds;
    double mean_seconds;
    double least_seconds;
    double most_seconds;
    // The mean difference between two in a row.
    double variation_seconds;
} headend_way;

// What became of one probe on each way of a path.
typedef struct headend_ping_result {
    size_t size;
    const struct headend_way *ways;
    size_t way_count;
} headend_ping_result;

// One attribute object of an LSP, in words.
typedef struct headend_attribute {
    const char *description;
    // A PCE may ignore it.
    bool optional;
    // The PCE said that it did.
    bool ignored;
} headend_attribute;

// One thing that happened to an LSP.
typedef struct headend_history_entry {
    uint64_t seconds_ago;
    enum headend_event_kind event;
    enum headend_lsp_state state;
    // May be NULL.
    const char *detail;
} headend_history_entry;

// The probes of one LSP. The counts and the ways are the kernel data plane's.
typedef struct headend_liveness {
    size_t size;
    enum headend_liveness_mode mode;
    enum headend_liveness_state state;
    double interval_seconds;
    uint8_t multiplier;
    // It works again after a failure, and waits to take the traffic back.
    bool is_waiting;
    // Negative if it does not wait, or waits for ever.
    double restores_in_seconds;
    uint64_t sent;
    uint64_t received;
    uint64_t lost;
    const struct headend_way *ways;
    size_t way_count;
} headend_liveness;

// An LSP as it is now.
typedef struct headend_lsp {
    size_t size;
    const char *name;
    uint32_t plsp_id;
    enum headend_lsp_state state;
    // Why it is down, or why traffic that should enter it does not. Otherwise NULL.
    const char *reason;
    // Without an address when it is not delegated.
    struct headend_pce delegate;
    enum headend_setup_type setup_type;
    struct headend_address source;
    struct headend_address endpoint;
    // 0 for none.
    uint32_t color;
    struct headend_optional preference;
    // As it was given. Empty when the LSP is torn down.
    struct headend_path path;
    // As the data plane gets it. It outlasts a teardown, and is what a lock holds.
    struct headend_path route;
    // From headend_report_route().
    struct headend_path recorded_route;
    enum headend_lock lock;
    // How many changes the lock has refused.
    uint32_t blocked_modifications;
    bool is_pce_initiated;
    // It has lost its PCE, and its state time-out runs.
    bool is_orphan;
    // A data plane has acknowledged the path.
    bool is_installed;
    bool is_strict;
    bool is_explicit;
    bool is_transit_eligible;
    bool is_bidirectional;
    bool drops_upon_invalid;
    // Bytes a second.
    float bandwidth;
    // These are as in headend_lsp_config, whether you or a PCE gave them.
    uint32_t objective;
    const struct headend_metric *metrics;
    size_t metric_count;
    uint32_t exclude_any;
    uint32_t include_any;
    uint32_t include_all;
    uint8_t setup_priority;
    uint8_t holding_priority;
    bool wants_local_protection;
    const struct headend_hop *include;
    size_t include_count;
    const struct headend_hop *exclude;
    size_t exclude_count;
    const struct headend_sid *binding_sids;
    size_t binding_sid_count;
    const struct headend_attribute *attributes;
    size_t attribute_count;
    // NULL unless it is a GMPLS LSP.
    const struct headend_gmpls *gmpls;
    // The kernel's nexthop objects for it, as `ip nexthop` would show them.
    const char *const *kernel;
    size_t kernel_count;
    // Oldest first.
    const struct headend_history_entry *history;
    size_t history_count;
    // For each list of `route`, the ways from the endpoint back to the head end. NULL if no list
    // has one.
    const struct headend_path *reverse_paths;
    // Its groups, other than its SR Policy.
    const struct headend_association *associations;
    size_t association_count;
    // The E flag: `wants_local_protection`, set or clear, is a demand.
    bool enforces_protection;
    // NULL unless it is probed.
    const struct headend_liveness *liveness;
    // The command that is in force on its behalf.
    enum headend_switch_command command;
} headend_lsp;

// What would happen to a proposed path.
typedef struct headend_explanation {
    size_t size;
    bool is_accepted;
    const char *reason;
} headend_explanation;

// How your data plane is to probe a path.
typedef struct headend_probing {
    size_t size;
    enum headend_liveness_mode mode;
    // How many probes in a row must be lost.
    uint8_t multiplier;
    // The reflector's UDP port.
    uint16_t port;
    uint64_t interval_microseconds;
} headend_probing;

// An LSP's path, and what else a data plane may need to know of it.
typedef struct headend_install {
    size_t size;
    const char *name;
    enum headend_setup_type setup_type;
    // None when the choice is yours.
    struct headend_address source;
    struct headend_address endpoint;
    // 0 for none.
    uint32_t color;
    // Never empty. Every segment has its label or SRv6 SID.
    struct headend_path path;
    // Bytes a second.
    float bandwidth;
    // Which packets get an explicit null: 1 IPv4, 2 IPv6, 3 both, 4 none; 0 leaves it to you.
    uint32_t explicit_null;
    // A later HEADEND_ORDER_STEER installs them. Refuse now if one is taken.
    const struct headend_sid *binding_sids;
    size_t binding_sid_count;
    // NULL unless it is a GMPLS LSP.
    const struct headend_gmpls *gmpls;
    // From 0, the highest, to 7.
    uint8_t setup_priority;
    uint8_t holding_priority;
    bool wants_local_protection;
    // The affinities, for a data plane that signals or expands loose hops.
    uint32_t exclude_any;
    uint32_t include_any;
    uint32_t include_all;
    // Whether the F flag is in force. A host that finds the first hop itself should then keep the
    // link that it first found, and report the path down rather than take another.
    bool is_locked;
    // For each list of `path`, the ways from the endpoint back to the head end. NULL if no list
    // has one. A segment of these may lack its SID.
    const struct headend_path *reverse_paths;
    // The E flag: `wants_local_protection`, set or clear, is a demand.
    bool enforces_protection;
    // How the path is to be probed, or NULL. It then gets traffic only after
    // headend_report_liveness() has said that it works.
    const struct headend_probing *probing;
    // The LSP's present path works. Keep the traffic on that until the probes of this one return,
    // or its own are lost, and only then report.
    bool awaits_probes;
} headend_install;

// Identifies an SR Policy. It has no padding, so it can be compared and hashed as bytes.
typedef struct headend_policy_key {
    struct headend_address endpoint;
    // 0 for an LSP without a colour, which is a policy by itself.
    uint32_t color;
    // That LSP, and otherwise 0.
    uint32_t plsp_id;
} headend_policy_key;

// Traffic that is steered into a policy.
typedef struct headend_target {
    struct headend_address prefix;
    uint8_t prefix_length;
    // The routing table; 254 is the main one.
    uint32_t table;
    // Unless it is 0, packets with this firewall mark are looked up in `table`.
    uint32_t fwmark;
} headend_target;

// What enters a policy, and where it goes.
typedef struct headend_steering {
    size_t size;
    struct headend_policy_key policy;
    enum headend_action action;
    // If the path fails, packets must be dropped and not routed some other way.
    bool drops_upon_invalid;
    const struct headend_target *targets;
    size_t target_count;
    const struct headend_sid *binding_sids;
    size_t binding_sid_count;
} headend_steering;

// One thing for your data plane to do. At most one is open for each LSP, and one for each policy.
typedef struct headend_order {
    size_t size;
    // For headend_complete(). Never 0, and never reused by this agent.
    uint64_t ticket;
    enum headend_order_kind kind;
    // The LSP to install, to remove or to steer into. Otherwise 0.
    uint32_t plsp_id;
    // NULL unless the kind is HEADEND_ORDER_INSTALL.
    const struct headend_install *install;
    // NULL unless the kind is HEADEND_ORDER_STEER.
    const struct headend_steering *steering;
} headend_order;

// A neighbour for packets with a certain first segment.
typedef struct headend_first_hop {
    struct headend_address via;
    // The label that it expects in place of the segment's own. 3 pops it.
    struct headend_optional out_label;
    // May be NULL if the neighbour is on a connected subnet, and not link-local.
    const char *interface;
} headend_first_hop;

// One candidate path of a policy. Without a colour it has only the first four members.
typedef struct headend_candidate {
    const char *name;
    uint32_t plsp_id;
    enum headend_lsp_state state;
    // May be NULL.
    const char *reason;
    struct headend_optional preference;
    // 10 for PCEP, 20 for BGP and 30 for configuration (RFC 9256 2.3).
    uint8_t protocol_origin;
    struct headend_address originator;
    uint32_t discriminator;
} headend_candidate;

// An SR Policy as it is now.
typedef struct headend_policy {
    size_t size;
    struct headend_policy_key key;
    enum headend_lsp_state state;
    const char *name;
    // The name of the active candidate path, or NULL.
    const char *active;
    // Why that one is active, or why none is.
    const char *reason;
    bool drops_upon_invalid;
    const struct headend_sid *binding_sids;
    size_t binding_sid_count;
    // Best first, and at most 256.
    const struct headend_candidate *candidates;
    size_t candidate_count;
    // What the policy asks the data plane to steer into it.
    const struct headend_target *steered;
    size_t steered_count;
    // What is not steered into it after all, and why.
    const char *const *not_steered;
    size_t not_steered_count;
    // The kernel's routes and rules for it, as `ip` would show them.
    const char *const *kernel;
    size_t kernel_count;
    // How often its traffic has changed candidates, since it has had probes or a command.
    uint64_t switchovers;
} headend_policy;

// One Color extended community.
typedef struct headend_color {
    // Not 0.
    uint32_t value;
    // A headend_color_only.
    uint32_t color_only;
} headend_color;

// A route with the colours that it carries. Its table and prefix identify it.
typedef struct headend_service_route {
    size_t size;
    // The routing table; 0 is the main one.
    uint32_t table;
    struct headend_address prefix;
    uint32_t prefix_length;
    struct headend_address next_hop;
    // In any order. A route without one is left to the routing table.
    const struct headend_color *colors;
    size_t color_count;
} headend_service_route;

// What has become of a service route.
typedef struct headend_route_state {
    size_t size;
    // The policy that it enters, or NULL.
    const struct headend_policy_key *policy;
    // Whether it has not been set since headend_hold_service_routes().
    bool is_stale;
    // Each policy that it could enter, best first, until one that it does.
    const char *const *reasons;
    size_t reason_count;
} headend_route_state;

// How many messages of one type have passed, over all sessions with a PCE.
typedef struct headend_counter {
    // Such as "PCRpt".
    const char *message;
    uint64_t count;
} headend_counter;

// A session's TLS, and the PCE's certificate. Its texts are escaped as names are.
typedef struct headend_tls {
    size_t size;
    // "1.2" or "1.3".
    const char *version;
    // May be NULL, as may `subject` and `issuer`.
    const char *cipher_suite;
    // SHA-256, as in `fingerprints`.
    const char *fingerprint;
    const char *subject;
    const char *issuer;
    const char *const *alternative_names;
    size_t alternative_name_count;
    // Dotted object identifiers, as are `policies`.
    const char *const *extended_key_usages;
    size_t extended_key_usage_count;
    const char *const *policies;
    size_t policy_count;
    // Seconds since 1970.
    uint64_t expires;
} headend_tls;

// A configured PCE and its session. What the PCE has yet to tell is 0.
typedef struct headend_session {
    size_t size;
    struct headend_pce pce;
    enum headend_session_state state;
    struct headend_address local_address;
    uint64_t uptime_seconds;
    bool is_synchronized;
    bool is_overloaded;
    uint8_t precedence;
    // Seconds, as are the next three.
    uint8_t keepalive;
    uint8_t dead_timer;
    uint8_t peer_keepalive;
    uint8_t peer_dead_timer;
    // Any of headend_capability, as are the next two.
    uint64_t offered;
    uint64_t peer_offered;
    uint64_t agreed;
    const char *profile;
    // Why the last session, or attempt at one, ended. May be NULL.
    const char *last_failure;
    uint64_t last_failure_seconds_ago;
    // The PCE's last PCErr, in words. May be NULL.
    const char *last_error;
    uint64_t sessions_established;
    // Attempts that ended before the session was up.
    uint64_t failed_attempts;
    size_t queued_bytes;
    const struct headend_counter *sent;
    size_t sent_count;
    const struct headend_counter *received;
    size_t received_count;
    // NULL unless the session runs over TLS. It and those after it are there from 0.2.0.
    const struct headend_tls *tls;
    // The interface or VRF to connect through. May be NULL.
    const char *device;
    bool has_tcp_md5;
} headend_session;

// What `headend show status` gives.
typedef struct headend_summary {
    size_t size;
    // "kernel", "host" or "none".
    const char *dataplane;
    // May be NULL.
    const char *state_dir;
    // Where the metrics listener is bound. All zeros without one.
    struct headend_pce metrics_address;
    // Whether the stored and configured LSPs are in place.
    bool has_started;
    // While this is true, a restart would lose what changes.
    bool is_state_write_failing;
    uint64_t lsps_going_up;
    uint64_t lsps_down;
    uint64_t lsps_up;
    uint64_t lsps_active;
    uint64_t lsps_dropping;
    uint64_t policies;
    // Changes of path that a lock refused.
    uint64_t blocked_modifications;
    // Requests refused for any other reason.
    uint64_t refused_requests;
    double longest_turn_seconds;
} headend_summary;

typedef struct headend_text {
    // Ends in a zero byte, which `length` leaves out.
    const char *text;
    size_t length;
} headend_text;

#ifdef __cplusplus
extern "C" {
#endif // __cplusplus

// The library's version, such as "1.2.3". The text is static.
const char *headend_version(void);

// What a headend_status means. The text is static, and never NULL.
const char *headend_strerror(int32_t status);

// The particulars of this thread's last error, such as the line of a configuration that is wrong.
// The text is the library's, never NULL, and lasts until the thread's next error.
const char *headend_last_error(void);

// Frees a result, and all that it points to. NULL is allowed.
void headend_free(const void *result);

// Makes an agent, which is yours until headend_destroy(). Nothing connects or is installed before
// the first headend_process(). Set your own LSPs before that: a stored one that has not been set
// again by then is removed.
enum headend_status headend_create(const struct headend_options *options,
                                   struct headend_agent **agent);

// Closes the sessions, saves the state and frees the agent. Forwarding stays in place. Take its
// file descriptor out of your loop first. NULL is allowed. The agent is gone unless the call
// returns HEADEND_ERROR_BUSY. After fork(), it only frees a copy that is not the one in use.
enum headend_status headend_destroy(struct headend_agent *agent);

// The one file descriptor to watch for reading, level-triggered. It is the agent's, and the same
// for all its life.
enum headend_status headend_fd(struct headend_agent *agent, int *fd);

// How long you may wait before headend_process(), as poll() takes it: -1 is for ever. Any other
// call may shorten it, so ask last.
enum headend_status headend_timeout(struct headend_agent *agent, int *milliseconds);

// Does a bounded amount of work. Call it when the file descriptor is readable or the time-out has
// passed, and then take the events and the orders. Nothing that a PCE does makes it fail.
// After fork(), it is HEADEND_ERROR_REFUSED in a process whose copy is not the one in use.
enum headend_status headend_process(struct headend_agent *agent);

// Replaces the configuration, and applies only the difference. The PCEs become those of `config`;
// LSPs from headend_set_lsp() stay.
enum headend_status headend_configure(struct headend_agent *agent, const char *config);

// Checks a configuration, and with the kernel's data plane whether this kernel can do all that it
// asks. Logs any warnings, and changes nothing.
enum headend_status headend_check(const struct headend_options *options);

// Removes from the kernel what a destroyed agent with these options has left there. It blocks
// until that is done.
enum headend_status headend_flush(const struct headend_options *options);

// Adds an LSP of your own, or changes the one with its name. It takes effect in headend_process().
enum headend_status headend_set_lsp(struct headend_agent *agent,
                                    const struct headend_lsp_config *lsp);

// Removes an LSP that headend_set_lsp() made, locked or not.
enum headend_status headend_remove_lsp(struct headend_agent *agent, const char *name);

// Takes the oldest event, or returns HEADEND_DONE. Free it with headend_free().
enum headend_status headend_next_event(struct headend_agent *agent,
                                       const struct headend_event **event);

// With your own data plane: the probes of the path that you last completed for this LSP are lost,
// for `reason`, or return if that is NULL. Its order must have had `probing`. A new path, and one
// that has been down, get no traffic before you say that they return.
enum headend_status headend_report_liveness(struct headend_agent *agent,
                                            uint32_t plsp_id,
                                            const char *reason);

// With your own data plane: the probes of a path whose order had `awaits_probes` are lost, for
// `reason`, and the traffic stays on the one before it. The PCEs hear that the LSP is down, and
// its policy is steered as it was.
enum headend_status headend_report_stalled(struct headend_agent *agent,
                                           uint32_t plsp_id,
                                           const char *reason);

// Gives a headend_switch_command to the policy of the candidate path with this name. No lock
// refuses it, and it outlasts a restart. HEADEND_ERROR_REFUSED means that something outranks it.
enum headend_status headend_switch(struct headend_agent *agent, const char *name, uint32_t command);

// With the kernel's data plane: sends one probe on each way of an LSP's path, whether or not it
// has liveness. That takes CAP_NET_RAW.
enum headend_status headend_ping(struct headend_agent *agent, const char *name, uint64_t *ticket);

// Takes the result of headend_ping(), or returns HEADEND_DONE while a probe may yet return, which
// is for a second. Ask after each headend_process(). Free it with headend_free().
enum headend_status headend_poll_ping(struct headend_agent *agent,
                                      uint64_t ticket,
                                      const struct headend_ping_result **result);

// The LSP with this name. Free it with headend_free().
enum headend_status headend_get_lsp(struct headend_agent *agent,
                                    const char *name,
                                    const struct headend_lsp **lsp);

// The LSP with the lowest PLSP-ID above `after`, or HEADEND_DONE. A walk starts at 0, and may be
// spread over many turns. Free each with headend_free().
enum headend_status headend_next_lsp(struct headend_agent *agent,
                                     uint32_t after,
                                     const struct headend_lsp **lsp);

// Grants an LSP's delegation, or revokes it if `delegate` is 0. That of a PCE-initiated LSP cannot
// be revoked.
enum headend_status headend_set_delegation(struct headend_agent *agent,
                                           const char *name,
                                           uint32_t delegate);

// Clears an LSP's PATH-MODIFICATION flags, tells the PCEs, and logs it.
enum headend_status headend_release_lock(struct headend_agent *agent, const char *name);

// Whether an update of the LSP to `path` would pass, and why. Changes nothing. Free the
// explanation with headend_free().
enum headend_status headend_explain(struct headend_agent *agent,
                                    const char *name,
                                    const struct headend_path *path,
                                    const struct headend_explanation **explanation);

// With your own data plane: takes the next order, or returns HEADEND_DONE. The lock has already
// been enforced. Free the order with headend_free(), before or after you complete it.
enum headend_status headend_next_order(struct headend_agent *agent,
                                       const struct headend_order **order);

// Answers an order with a headend_outcome, at once or later, in any sequence. `reason` is read
// unless the outcome is HEADEND_OUTCOME_DONE. After `timers.dataplane` an order counts as refused,
// and this returns HEADEND_ERROR_NOT_FOUND: then undo what you did for it.
enum headend_status headend_complete(struct headend_agent *agent,
                                     uint64_t ticket,
                                     uint32_t outcome,
                                     const char *reason);

// With your own data plane: the path that you last completed for this LSP has gone down for
// `reason`, or has come up if that is NULL.
enum headend_status headend_report_state(struct headend_agent *agent,
                                         uint32_t plsp_id,
                                         const char *reason);

// With your own data plane: the route that the path you last completed for this LSP really takes,
// for the RRO. Right after headend_complete(), it goes into the same report.
enum headend_status headend_report_route(struct headend_agent *agent,
                                         uint32_t plsp_id,
                                         const struct headend_path *route);

// With the kernel's data plane: where packets go whose first segment is `sid`. This comes before
// the configuration and the kernel's routes. Several hops share the flows, and none withdraws it.
// `sid` must be a label: Linux routes the outer packets of SRv6 by itself.
enum headend_status headend_set_first_hops(struct headend_agent *agent,
                                           const struct headend_sid *sid,
                                           const struct headend_first_hop *hops,
                                           size_t hop_count);

// Reads a path as the configuration writes it, such as "16002 16004 *3 | 16003 16004". Free it
// with headend_free().
enum headend_status headend_parse_path(const char *text, const struct headend_path **path);

// Writes a path as text into your buffer of `size` bytes. What does not fit is left out, and the
// text then ends in "...". `size` must be at least 4.
enum headend_status headend_format_path(const struct headend_path *path, char *buffer, size_t size);

// The policy that follows `after` in order of endpoint and colour, or HEADEND_DONE. A walk starts
// at NULL, and may be spread over many turns. Free each with headend_free().
enum headend_status headend_next_policy(struct headend_agent *agent,
                                        const struct headend_policy_key *after,
                                        const struct headend_policy **policy);

// Adds a service route, or replaces the one with its table and prefix. It enters the valid policy
// of its highest colour to its next hop, and else is left to the routing table. A host's data
// plane gets it among the targets of that policy's steering. HEADEND_ERROR_REFUSED past
// `limits.service-routes`, or for a route that could not be forwarded.
enum headend_status headend_set_service_route(struct headend_agent *agent,
                                              const struct headend_service_route *route);

// Removes the service route with this one's table and prefix, if there is one.
enum headend_status headend_remove_service_route(struct headend_agent *agent,
                                                 const struct headend_service_route *route);

// Makes every service route stale, as when their source is lost. One that is not set again stays
// in force until headend_sweep_service_routes(), or for `timers.stale-routes`. What an earlier run
// left is stale from the start.
enum headend_status headend_hold_service_routes(struct headend_agent *agent);

// Removes the stale service routes: their source has given all that it has.
enum headend_status headend_sweep_service_routes(struct headend_agent *agent);

// What has become of the service route with this one's table and prefix, or
// HEADEND_ERROR_NOT_FOUND. Free it with headend_free().
enum headend_status headend_get_service_route(struct headend_agent *agent,
                                              const struct headend_service_route *route,
                                              const struct headend_route_state **state);

// Adds a PCE, or changes the one with its address and port. `config` has the keys of one [[pce]]
// table without that header, such as "address = '192.0.2.100'".
enum headend_status headend_set_pce(struct headend_agent *agent, const char *config);

// Closes the session and forgets the PCE. Its LSPs pass to another, or become orphans.
enum headend_status headend_remove_pce(struct headend_agent *agent, const struct headend_pce *pce);

// Closes the session, and connects again at once.
enum headend_status headend_reset_session(struct headend_agent *agent,
                                          const struct headend_pce *pce);

// The PCE at `index` in the configuration, counted from 0, or HEADEND_DONE past the last. Free it
// with headend_free().
enum headend_status headend_get_session(struct headend_agent *agent,
                                        size_t index,
                                        const struct headend_session **session);

// Free it with headend_free().
enum headend_status headend_get_summary(struct headend_agent *agent,
                                        const struct headend_summary **summary);

// What `headend metrics` prints, in Prometheus's text format. Free it with headend_free().
enum headend_status headend_get_metrics(struct headend_agent *agent,
                                        const struct headend_text **metrics);

// What `headend show SUBJECT --json` prints, on one line, for "sessions", "lsps", "policies" or
// "status". `name` may be NULL, and with "lsps" picks one. A long list takes long, in one call.
// Free it with headend_free().
enum headend_status headend_get_json(struct headend_agent *agent,
                                     const char *subject,
                                     const char *name,
                                     const struct headend_text **json);

#ifdef __cplusplus
}  // extern "C"
#endif  // __cplusplus

#endif  /* HEADEND_H */
