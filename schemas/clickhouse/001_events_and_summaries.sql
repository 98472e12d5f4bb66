-- org, project and user are the numbers that Postgres gives them.
-- Durations are milliseconds, and costs billionths of a US dollar.
-- The settings that all tables share are in internal/store/warehouse/migrate.go, and what
-- becomes of a table on a cluster is in cluster.go beside it.
-- A merge costs more for each row than its insert did, so tables merge seldom and widely.

-- Every copy of every event, until a merge drops the losers. Read it with FINAL.
-- The sorting key is the event's identity, so copies always meet.
-- Columns leave their codec to the table, as only those are compressed harder with age.
CREATE TABLE IF NOT EXISTS events
(
    org            UInt32 CODEC(LZ4),
    -- The start of the five minutes that hold the timestamp.
    slice          DateTime('UTC') CODEC(LZ4),
    project        UInt32 CODEC(LZ4),
    user           UInt32,
    timestamp      DateTime64(3, 'UTC') CODEC(Delta(8), Default),
    -- An id that is a lower-case UUID takes 16 bytes. Any other is id_text.
    id_uuid        UUID CODEC(NONE),
    id_text        String,
    -- The duration, then 32 bits of a hash of the content. The greatest wins.
    version        UInt64,
    type           Enum8('activity' = 1, 'ai_usage' = 2, 'idle' = 3, 'session_start' = 4, 'session_end' = 5, 'ai_request' = 6),
    device         String,
    session        String,
    application    LowCardinality(String),
    domain         LowCardinality(String),
    window_title   String,
    ai_application LowCardinality(String),
    provider       LowCardinality(String),
    model          LowCardinality(String),
    ai_usage_ms    UInt32,
    input_tokens   UInt64,
    cached_tokens  UInt64,
    output_tokens  UInt64,
    cost_nanos     UInt64,
    -- Tells a reported cost of 0 from none.
    priced         Bool,
    -- When a processor took this copy, by its own clock.
    inserted_at    DateTime('UTC'),
    -- Set in the row that an event leaves behind when its user is merged into another.
    deleted        UInt8,
    -- Set if the processor has put this user's text of this day in texts before.
    known_text     Bool,
    id             String ALIAS if(id_text = '', toString(id_uuid), id_text),
    duration_ms    UInt32 ALIAS toUInt32(bitShiftRight(version, 32)),
    INDEX inserted inserted_at TYPE minmax GRANULARITY 1
)
ENGINE = ReplacingMergeTree(version, deleted)
PARTITION BY toYYYYMM(slice)
PRIMARY KEY (org, slice, project, user)
ORDER BY (org, slice, project, user, timestamp, id_uuid, id_text)
SETTINGS {settings}, default_compression_codec = 'ZSTD(1)', merge_selector_base = 16, min_parts_to_merge_at_once = 12;

-- What a search looks through: each distinct application, domain and title that a
-- user had in a UTC month. A text index on events would cost more than the rest of
-- an insert. A row stays when a longer copy replaces its event, so it says only
-- where to look. It holds titles' words: whatever erases events must erase here too.
CREATE TABLE IF NOT EXISTS texts
(
    org     UInt32,
    month   Date,
    -- In lower case and without accents, each between spaces.
    words   String CODEC(ZSTD(1)),
    hash    UInt64 CODEC(ZSTD(1)),
    project UInt32 CODEC(ZSTD(1)),
    user    UInt32 CODEC(T64, ZSTD(1)),
    -- A bit for each UTC day that has such an event. The lowest is the first.
    days    SimpleAggregateFunction(groupBitOr, UInt32) CODEC(ZSTD(1)),
    INDEX by_word words TYPE text(tokenizer = splitByNonAlpha, posting_list_codec = 'bitpacking')
)
ENGINE = AggregatingMergeTree
PARTITION BY toYYYYMM(month)
PRIMARY KEY (org, month)
ORDER BY (org, month, words, hash, project, user)
SETTINGS {settings}, merge_selector_base = 16, min_parts_to_merge_at_once = 12;

-- It runs within each insert into events, which fails if it does. The second grouping
-- has each text split into words once. query/search_words.go repeats the expressions
-- for words and hash, and explains them.
CREATE MATERIALIZED VIEW IF NOT EXISTS texts_of_events TO texts AS
SELECT had.1 AS org, had.2 AS month, words, hash, had.3 AS project, had.4 AS user, had.5 AS days
FROM
(
    SELECT hash, groupArray((org, month, project, user, bits)) AS all_had,
           concat(any(a), ' ', any(d), ' ', any(t)) AS text,
           concat(' ', trimBoth(replaceRegexpAll(replaceRegexpAll(
               normalizeUTF8NFC(translateUTF8(replaceRegexpAll(lowerUTF8(upperUTF8(normalizeUTF8NFKD(text))),
                   '[\\x{ad}\\x{300}-\\x{36f}\\x{591}-\\x{5bd}\\x{5bf}-\\x{5c2}\\x{640}\\x{64b}-\\x{65f}\\x{fe00}-\\x{fe0f}]+', ''), 'đħłøς', 'dhloσ')),
               '[\\x{e00}-\\x{eff}\\x{1000}-\\x{109f}\\x{1780}-\\x{17ff}\\x{2600}-\\x{27bf}\\x{3005}-\\x{9fff}\\x{ac00}-\\x{d7af}\\x{1f000}-\\x{3ffff}]', ' \\0 '),
               '[^\\pL\\pM\\pN\\x{2600}-\\x{27bf}\\x{1f000}-\\x{1faff}]+', ' ')), ' ') AS words
    FROM
    (
        SELECT org, toStartOfMonth(slice) AS month, project, user, cityHash64(application, domain, window_title) AS hash,
               any(application) AS a, any(domain) AS d, any(window_title) AS t,
               groupBitOr(toUInt32(bitShiftLeft(toUInt64(1), toDayOfMonth(slice) - 1))) AS bits
        FROM events
        WHERE NOT known_text
        GROUP BY org, month, project, user, hash
    )
    GROUP BY hash
    HAVING text != '  '
)
ARRAY JOIN all_had AS had;

-- Which slices the processor has written to. A row is replaced by its done
-- twin once the aggregator has rebuilt them. Should the twin expire first, the
-- slices are rebuilt once more, which is harmless.
CREATE TABLE IF NOT EXISTS changes
(
    at    DateTime64(6, 'UTC'),
    nonce UInt64,
    -- 0, or the Unix second at which it was finished.
    done  UInt32,
    marks String CODEC(LZ4)
)
ENGINE = ReplacingMergeTree(done)
ORDER BY (at, nonce)
TTL toDateTime(done) + INTERVAL 10 MINUTE DELETE WHERE done != 0
SETTINGS {settings}, merge_with_ttl_timeout = 600, index_granularity = 64;

-- Fences, by which a job learns that the processors have stored all that was in the
-- stream when it asked. One with an org also bars that organization's, project's or
-- user's events for good; 0 stands for all. A processor replaces it by its passed twin.
CREATE TABLE IF NOT EXISTS fences
(
    nonce   UInt64,
    at      DateTime('UTC'),
    org     UInt32,
    project UInt32,
    user    UInt32,
    passed  UInt8
)
ENGINE = ReplacingMergeTree(passed)
ORDER BY nonce
TTL at + INTERVAL 7 DAY DELETE WHERE org = 0
SETTINGS {settings};

-- The aggregator's working levels: a user's sums for a slice, and for the part
-- of a UTC hour's events that falls on one local day. Only it reads the sums.
CREATE TABLE IF NOT EXISTS slice_sums
(
    org     UInt32,
    slice   DateTime('UTC'),
    project UInt32,
    user    UInt32 CODEC(Delta(4), LZ4),
    version UInt64,
    sums    String CODEC(ZSTD(1))
)
ENGINE = ReplacingMergeTree(version)
PARTITION BY toYYYYMM(slice)
ORDER BY (org, slice, project, user)
SETTINGS {settings}, merge_selector_base = 16, min_parts_to_merge_at_once = 12, index_granularity = 1024;

CREATE TABLE IF NOT EXISTS hour_sums
(
    org     UInt32,
    day     Date,
    project UInt32,
    user    UInt32 CODEC(Delta(4), LZ4),
    hour    DateTime('UTC'),
    version UInt64,
    sums    String CODEC(ZSTD(1))
)
ENGINE = ReplacingMergeTree(version)
PARTITION BY toYYYYMM(day)
ORDER BY (org, day, project, user, hour)
SETTINGS {settings}, merge_selector_base = 16, min_parts_to_merge_at_once = 12, index_granularity = 1024;

-- One row for each sessionId seen. It is a session only if it is marked, that
-- is, has a start or an end. Read it with FINAL.
CREATE TABLE IF NOT EXISTS sessions
(
    org            UInt32,
    project        UInt32,
    user           UInt32,
    session        String CODEC(ZSTD(1)),
    version        UInt64,
    marked         Bool,
    ended          Bool,
    -- The local day on which it began.
    day            Date,
    device         String CODEC(ZSTD(1)),
    began_at       DateTime64(3, 'UTC') CODEC(ZSTD(1)),
    ended_at       DateTime64(3, 'UTC') CODEC(ZSTD(1)),
    -- The end of its latest activity, or else its beginning.
    last_active_at DateTime64(3, 'UTC') CODEC(ZSTD(1)),
    duration_ms    UInt64 CODEC(ZSTD(1)),
    active_ms      UInt64 CODEC(ZSTD(1)),
    -- The time of its own AI events, and what its end reported beyond that.
    ai_ms          UInt64 CODEC(ZSTD(1)),
    extra_ai_ms    UInt64 CODEC(ZSTD(1)),
    -- What each day's events say of it. Only the aggregator reads this.
    sums           String CODEC(ZSTD(1))
)
ENGINE = ReplacingMergeTree(version)
ORDER BY (org, project, user, session)
SETTINGS {settings}, min_parts_to_merge_at_once = 8, index_granularity = 512;

-- A user's figures for a local day, one row for each source. Read it with
-- FINAL, and sum over the sources. A row that no longer applies is all zeros.
-- The parts without a device add up to the row: one for each combination of the
-- other four names. Each device has a part with no other name, which counts its share again.
CREATE TABLE IF NOT EXISTS daily
(
    org             UInt32,
    day             Date,
    project         UInt32,
    user            UInt32,
    source          Enum8('events' = 1, 'sessions' = 2, 'readings' = 3),
    version         UInt64,
    sessions        UInt64 CODEC(T64, LZ4),
    session_ms      UInt64 CODEC(T64, LZ4),
    active_ms       UInt64 CODEC(T64, LZ4),
    idle_ms         UInt64 CODEC(T64, LZ4),
    ai_ms           UInt64 CODEC(T64, LZ4),
    requests        UInt64 CODEC(T64, LZ4),
    input_tokens    UInt64 CODEC(T64, LZ4),
    cached_tokens   UInt64 CODEC(T64, LZ4),
    output_tokens   UInt64 CODEC(T64, LZ4),
    cost_nanos      UInt64 CODEC(T64, LZ4),
    -- Input and output tokens of requests that came without a cost.
    unpriced_tokens UInt64 CODEC(T64, LZ4),
    events          UInt64 CODEC(T64, LZ4),
    -- Whether the row makes its user an active user, and an AI user.
    is_active       Bool,
    is_ai           Bool,
    `parts.device`          Array(String) CODEC(LZ4),
    `parts.tool`            Array(LowCardinality(String)) CODEC(LZ4),
    `parts.application`     Array(LowCardinality(String)) CODEC(LZ4),
    `parts.domain`          Array(LowCardinality(String)) CODEC(LZ4),
    `parts.model`           Array(LowCardinality(String)) CODEC(LZ4),
    `parts.sessions`        Array(UInt64) CODEC(T64, LZ4),
    `parts.session_ms`      Array(UInt64) CODEC(T64, LZ4),
    `parts.active_ms`       Array(UInt64) CODEC(T64, LZ4),
    `parts.idle_ms`         Array(UInt64) CODEC(T64, LZ4),
    `parts.ai_ms`           Array(UInt64) CODEC(T64, LZ4),
    `parts.requests`        Array(UInt64) CODEC(T64, LZ4),
    `parts.input_tokens`    Array(UInt64) CODEC(T64, LZ4),
    `parts.cached_tokens`   Array(UInt64) CODEC(T64, LZ4),
    `parts.output_tokens`   Array(UInt64) CODEC(T64, LZ4),
    `parts.cost_nanos`      Array(UInt64) CODEC(T64, LZ4),
    `parts.unpriced_tokens` Array(UInt64) CODEC(T64, LZ4),
    `parts.events`          Array(UInt64) CODEC(T64, LZ4),
    `parts.is_active`       Array(Bool) CODEC(LZ4),
    `parts.is_ai`           Array(Bool) CODEC(LZ4)
)
ENGINE = ReplacingMergeTree(version)
PARTITION BY toYYYYMM(day)
ORDER BY (org, day, project, user, source)
SETTINGS {settings}, min_parts_to_merge_at_once = 8, index_granularity = 2048;
