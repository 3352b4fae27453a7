-- The parts of format 2 that came with later releases. A ledger gets them when it is next written to.
-- Until then, a reader sees each table as empty.

-- How a run ended that did not end well. Where a row is missing, the release that made the run kept only its error.
CREATE TABLE IF NOT EXISTS endings (key TEXT PRIMARY KEY, ending TEXT NOT NULL);

-- The cores that a run had, and its peak memory in bytes. Earlier releases recorded neither.
CREATE TABLE IF NOT EXISTS usage (key TEXT PRIMARY KEY, cores INTEGER NOT NULL, peak_memory INTEGER) WITHOUT ROWID;

-- The solver's own further numbers, as JSON.
CREATE TABLE IF NOT EXISTS measurements (key TEXT PRIMARY KEY, numbers TEXT NOT NULL);

-- What a run read though its solver's version does not cover it, as JSON. A process tells of each path once.
CREATE TABLE IF NOT EXISTS outside_files (key TEXT PRIMARY KEY, paths TEXT NOT NULL);

CREATE TABLE IF NOT EXISTS proofs (key TEXT PRIMARY KEY, lower_bound REAL NOT NULL);

-- The points of a run that found a front, as JSON: each objective's values, by its name.
CREATE TABLE IF NOT EXISTS fronts (key TEXT PRIMARY KEY, points TEXT NOT NULL);

-- How a study stood at the write numbered `change`, as JSON.
CREATE TABLE IF NOT EXISTS overviews (study INTEGER PRIMARY KEY, change INTEGER NOT NULL, overview TEXT NOT NULL);

-- The clock of each search with `max_seconds` that a study has made, as JSON.
CREATE TABLE IF NOT EXISTS clocks (
    study TEXT NOT NULL, search TEXT NOT NULL, clock TEXT NOT NULL, PRIMARY KEY (study, search)
);

-- The runs of other studies that a search learns from, as JSON. They stay, whatever becomes of those studies.
CREATE TABLE IF NOT EXISTS lessons (study INTEGER PRIMARY KEY, lessons TEXT NOT NULL);

-- A study's references at an earlier end, as JSON; `earlier_references.py` names the moments.
CREATE TABLE IF NOT EXISTS earlier_references (
    study INTEGER NOT NULL, moment TEXT NOT NULL, kept TEXT NOT NULL, PRIMARY KEY (study, moment)
);

-- Where in MLflow a study goes.
CREATE TABLE IF NOT EXISTS destinations (study INTEGER PRIMARY KEY, experiment TEXT NOT NULL, server TEXT);

-- The copy of a study's files. A digest in `files` is that of a row of `files` or `instances`, or of an attachment.
CREATE TABLE IF NOT EXISTS copies (
    study TEXT PRIMARY KEY,
    study_file TEXT NOT NULL,
    files TEXT NOT NULL,  -- JSON: by path, the digest and whether it is executable
    outside TEXT NOT NULL  -- JSON
);
CREATE TABLE IF NOT EXISTS files (digest TEXT PRIMARY KEY, content BLOB NOT NULL);

CREATE INDEX IF NOT EXISTS trials_by_change ON trials (study, change);
CREATE INDEX IF NOT EXISTS trials_by_number ON trials (study, number);
CREATE INDEX IF NOT EXISTS failed_results ON results (key) WHERE makespan IS NULL;
