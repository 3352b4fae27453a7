-- The ledger, format 2. Columns named in comments as JSON hold JSON text.

-- A result belongs to no study: it answers every request with its key.
CREATE TABLE results (
    key TEXT PRIMARY KEY,
    instance_digest TEXT NOT NULL,
    algorithm TEXT NOT NULL,
    algorithm_version TEXT NOT NULL,
    params TEXT NOT NULL,  -- JSON
    budget TEXT NOT NULL,  -- JSON
    seed INTEGER NOT NULL,
    makespan REAL,  -- the problem's main value, whatever its name; NULL if the run failed
    error TEXT,
    evaluations INTEGER NOT NULL,
    generations INTEGER NOT NULL,
    seconds REAL NOT NULL,
    busy_seconds REAL NOT NULL,
    cpu_seconds REAL NOT NULL,
    started REAL NOT NULL,  -- Unix time
    host INTEGER NOT NULL REFERENCES hosts,
    pursued TEXT,  -- JSON: the weights of the solver's objective; NULL for the makespan
    objectives TEXT,  -- JSON: its other values; NULL in results of format 1
    checked INTEGER NOT NULL DEFAULT 1  -- 0 if the solver gave a number and no schedule
);

-- The bulky parts of a result, apart so that reading the table above stays quick.
CREATE TABLE details (
    key TEXT PRIMARY KEY,
    history TEXT NOT NULL,  -- JSON: [evaluations, seconds, cost] at improvements
    pace TEXT NOT NULL,  -- JSON: the evaluations that a timed run had made at each step of its clock; for replay
    schedule BLOB NOT NULL  -- the solution, compressed with zlib; only its problem can read it
);

CREATE TABLE hosts (id INTEGER PRIMARY KEY, description TEXT NOT NULL UNIQUE);  -- JSON

-- `digest` is the instance's `edition`, which covers its names too. Earlier releases stored its plain digest.
CREATE TABLE instances (digest TEXT PRIMARY KEY, content BLOB NOT NULL);  -- zlib over instance JSON

CREATE TABLE studies (
    id INTEGER PRIMARY KEY,
    name TEXT NOT NULL UNIQUE,
    uid TEXT NOT NULL,  -- tells this study from another of its name on a shared MLflow server
    state TEXT NOT NULL,  -- running, finished, interrupted or failed
    text TEXT NOT NULL,  -- the study file
    folder TEXT NOT NULL,  -- where its paths start
    definition TEXT NOT NULL,  -- JSON
    summary TEXT NOT NULL,  -- JSON
    host TEXT NOT NULL,  -- JSON: the driver's
    planned INTEGER NOT NULL,
    created REAL NOT NULL,
    updated REAL NOT NULL,
    change INTEGER NOT NULL,  -- counts writes; a row below holds the count at its last change
    mirror TEXT NOT NULL,  -- the tracking URI without credentials; empty for the workspace's own store
    mirrored INTEGER NOT NULL  -- the count up to which MLflow is known to be complete
);

CREATE TABLE study_instances (
    study INTEGER NOT NULL REFERENCES studies,
    name TEXT NOT NULL,
    position INTEGER NOT NULL,
    digest TEXT NOT NULL,
    reference REAL,
    reference_source TEXT NOT NULL,  -- published, found (by shoptune), given, study (its best run) or frozen
    lower_bound REAL,
    PRIMARY KEY (study, name)
);

-- `standing` is current; stale once the study no longer asks for the row; or unconfirmed while an edited study runs.
CREATE TABLE runs (
    id INTEGER PRIMARY KEY,
    study INTEGER NOT NULL REFERENCES studies,
    uid TEXT NOT NULL,
    key TEXT NOT NULL,
    stage TEXT NOT NULL,
    label TEXT NOT NULL,
    instance TEXT NOT NULL,
    repeat INTEGER NOT NULL,
    trial INTEGER,
    trial_uid TEXT,
    standing TEXT NOT NULL,
    change INTEGER NOT NULL,
    UNIQUE (study, uid)
);
CREATE INDEX runs_by_change ON runs (study, change);
CREATE INDEX runs_by_instance ON runs (study, instance);

CREATE TABLE trials (
    study INTEGER NOT NULL REFERENCES studies,
    uid TEXT NOT NULL,
    number INTEGER NOT NULL,
    params TEXT NOT NULL,  -- JSON
    origin TEXT NOT NULL,
    state TEXT NOT NULL,  -- running, complete, dropped or failed
    mean_rpd REAL,
    runs INTEGER NOT NULL,
    started REAL NOT NULL,
    ended REAL,
    standing TEXT NOT NULL,
    change INTEGER NOT NULL,
    PRIMARY KEY (study, uid)
);
