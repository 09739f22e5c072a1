"""Work that needs more than one engine: the cross-check, audits, studies and the papers."""
