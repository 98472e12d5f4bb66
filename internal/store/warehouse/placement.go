package warehouse

import (
	"errors"
	"fmt"
	"regexp"
	"strings"
)

// A migration is written for one server, with its keywords in upper case. On a cluster
// each table is two: the local one that holds rows, and the Distributed one over it.
// These patterns list what a migration may do, and so where each statement goes.
// Anything else is refused, on one server too, so that its author finds out at once.
// They demand IF EXISTS and IF NOT EXISTS because a migration that was cut short runs
// again from its start. For the same reason an UPDATE must be safe to repeat.
var (
	// These go to both tables.
	createsTable = regexp.MustCompile(`^CREATE TABLE IF NOT EXISTS (\w+)\s`)
	dropsTable   = regexp.MustCompile(`^DROP TABLE IF EXISTS (\w+)$`)
	// Views work on local tables only.
	definesView = regexp.MustCompile(`^(CREATE MATERIALIZED VIEW IF NOT EXISTS \w+ TO|DROP VIEW IF EXISTS)\s`)
	altersTable = regexp.MustCompile(`(?s)^ALTER TABLE (\w+)\s+(.*)`)

	// Of an ALTER's actions, those on columns go to both tables, and the others to the local one.
	columnAction = regexp.MustCompile(`^(ADD COLUMN IF NOT EXISTS|(MODIFY|RENAME|DROP) COLUMN IF EXISTS)\s`)
	localAction  = regexp.MustCompile(`^(ADD INDEX IF NOT EXISTS|(MATERIALIZE|DROP) INDEX IF EXISTS|(MODIFY|RESET) SETTING|` +
		`MODIFY (TTL|ORDER BY|QUERY)|MATERIALIZE (TTL|COLUMN)|UPDATE|DELETE WHERE)\b`)
)

var (
	commentLine  = regexp.MustCompile(`(?m)^\s*--.*$`)
	engineClause = regexp.MustCompile(`(?m)^ENGINE = (\w*MergeTree)(?:\((.*)\))?$`)
	// nextAction tells a comma between two actions from one inside an action.
	nextAction = regexp.MustCompile(`(?i),\s*((?:ADD|DROP|MODIFY|RENAME|MATERIALIZE|CLEAR|COMMENT|RESET|REMOVE|UPDATE|DELETE)\s)`)
)

// migrationPlan holds a migration's statements for one node.
type migrationPlan struct {
	// local are run in the database that holds the rows. distributed name their database.
	local, distributed []string
}

// plan turns the text of a migration into the statements for this cluster.
func (c cluster) plan(migration, database string) (migrationPlan, error) {
	var p migrationPlan
	for statement := range strings.SplitSeq(commentLine.ReplaceAllString(migration, "")+"\n", ";\n") {
		statement = strings.TrimSpace(statement)
		if statement == "" {
			continue
		}
		local, distributed, err := c.place(statement, database)
		if err != nil {
			return migrationPlan{}, fmt.Errorf("cannot place the statement %.80q: %w", statement, err)
		}
		p.local = append(p.local, local)
		if c.name != "" && distributed != "" {
			p.distributed = append(p.distributed, distributed)
		}
	}
	return p, nil
}

// place returns a statement's form for the local table, and for the Distributed one if it has any.
func (c cluster) place(statement, database string) (local, distributed string, err error) {
	if m := createsTable.FindStringSubmatch(statement); m != nil {
		local, err = c.createLocal(statement, database, m[1])
		return local, c.createDistributed(database, m[1]), err
	}
	if m := altersTable.FindStringSubmatch(statement); m != nil {
		distributed, err = alterDistributed(database, m[1], m[2])
		return statement, distributed, err
	}
	if m := dropsTable.FindStringSubmatch(statement); m != nil {
		return statement, fmt.Sprintf("DROP TABLE IF EXISTS `%s`.%s", database, m[1]), nil
	}
	if definesView.MatchString(statement) {
		return statement, "", nil
	}
	return "", "", errors.New("it is of no kind that placement.go lists, or lacks IF EXISTS or IF NOT EXISTS")
}

func (c cluster) createLocal(statement, database, table string) (string, error) {
	engine := engineClause.FindStringSubmatch(statement)
	if engine == nil || !strings.Contains(statement, "{settings}") {
		return "", errors.New("a table needs a line ENGINE = …MergeTree, and SETTINGS {settings}")
	}
	if !c.replicated {
		return strings.ReplaceAll(statement, "{settings}", tableSettings+", "+promptCleanup), nil
	}
	arguments := fmt.Sprintf("'/clickhouse/tables/{shard}/%s/%s', '{replica}'", database, table)
	if engine[2] != "" {
		arguments += ", " + engine[2]
	}
	statement = strings.Replace(statement, engine[0], fmt.Sprintf("ENGINE = Replicated%s(%s)", engine[1], arguments), 1)
	return strings.ReplaceAll(statement, "{settings}", tableSettings+", "+replicaSettings), nil
}

func (c cluster) createDistributed(database, table string) string {
	key := "org"
	if table == "changes" || table == "fences" {
		// These span organizations. The row that replaces another has its nonce, and so its shard.
		key = "nonce"
	}
	local := database + shardSuffix
	engine := fmt.Sprintf("Distributed('%s', '%s', '%s', %s)", c.name, local, table, key)
	return fmt.Sprintf("CREATE TABLE IF NOT EXISTS `%s`.%s AS `%s`.%s ENGINE = %s", database, table, local, table, engine)
}

// alterDistributed returns an ALTER with only the actions on columns, or "" if there are none.
func alterDistributed(database, table, actions string) (string, error) {
	var columns []string
	for action := range strings.SplitSeq(nextAction.ReplaceAllString(actions, "\x00$1"), "\x00") {
		switch {
		case columnAction.MatchString(action):
			columns = append(columns, action)
		case !localAction.MatchString(action):
			return "", fmt.Errorf("the action %.40q is of no kind that placement.go lists, or lacks IF EXISTS or IF NOT EXISTS", action)
		}
	}
	if len(columns) == 0 {
		return "", nil
	}
	return fmt.Sprintf("ALTER TABLE `%s`.%s %s", database, table, strings.Join(columns, ", ")), nil
}
