"""Management questions: scenarios, reference points, and where fishing costs the stock most."""
