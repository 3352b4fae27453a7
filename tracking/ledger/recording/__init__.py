"""The parts of the `Recorder`: each writes one kind of record, within the transactions that it opens."""
