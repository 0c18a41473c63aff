"""The paper's tables and figures, measured and compared with the published values."""
