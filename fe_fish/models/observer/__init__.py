"""The stage-structured model and unknown-input observer of Guiro, Iggidr and Ngom (2012), with their numbers."""
