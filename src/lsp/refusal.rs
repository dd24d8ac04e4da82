//! Why a request is not carried out, and what the PCE is told.

use crate::wire::ErrorCode;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Verdict {
    Error(ErrorCode),
    /// An error that also ends the session.
    Fatal(ErrorCode),
    /// Error 24/1 for a PCInitiate; a report with LSP error code 4 for a PCUpd (RFC 8231 5.8.3).
    Unacceptable,
}

#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("{reason}")]
pub struct Refusal {
    pub verdict: Verdict,
    pub reason: String,
}

impl Refusal {
    pub fn new(code: ErrorCode, reason: impl Into<String>) -> Self {
        Self { verdict: Verdict::Error(code), reason: reason.into() }
    }

    pub fn fatal(code: ErrorCode, reason: impl Into<String>) -> Self {
        Self { verdict: Verdict::Fatal(code), reason: reason.into() }
    }

    pub fn unacceptable(reason: impl Into<String>) -> Self {
        Self { verdict: Verdict::Unacceptable, reason: reason.into() }
    }

    pub fn code(&self) -> ErrorCode {
        match self.verdict {
            Verdict::Error(code) | Verdict::Fatal(code) => code,
            Verdict::Unacceptable => ErrorCode::UNACCEPTABLE,
        }
    }
}

/// For errors whose registered meaning says it all.
impl From<ErrorCode> for Refusal {
    fn from(code: ErrorCode) -> Self {
        Self::new(code, code.words().unwrap_or_default())
    }
}
