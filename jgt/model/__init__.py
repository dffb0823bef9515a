"""The assay, the prior, random draws and information bounds."""
