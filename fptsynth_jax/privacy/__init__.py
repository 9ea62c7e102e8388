"""The curator, its ledger and its mechanisms: the only code that reads private rows for a release."""
