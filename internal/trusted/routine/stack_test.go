package routine

import (
	"slices"
	"strings"
	"testing"

	"blindrank/internal/platform/sqlerr"
)

func noteOf(sql string) (n note) {
	n.Content.Stack = "PL/pgSQL function blindrank_before_definition() line 5 at GET DIAGNOSTICS\nSQL statement \"" + sql +
		"\"\nPL/pgSQL function f() line 1 at EXECUTE\nSQL statement \"SELECT f()\"\nPL/pgSQL function inline_code_block line 1 at PERFORM"
	return n
}

func TestDefinitionsAreReadFromCallStacks(t *testing.T) {
	const quoting = "COMMENT ON TABLE t IS '\"\nPL/pgSQL function '"
	several := noteOf("DROP TABLE a; CREATE ROLE r; SELECT 1; DROP TABLE b")
	found, err := definitions([]note{noteOf(quoting), {}, several, several, several})
	var got []string
	for _, d := range found {
		got = append(got, strings.TrimSpace(d.SQL))
	}
	if want := []string{quoting, "DROP TABLE a", "DROP TABLE b", "DROP TABLE a"}; err != nil || !slices.Equal(got, want) {
		t.Errorf("got %q: %v", got, err)
	}
}

func TestWhatIsUnclearOrNotAllowedIsRefused(t *testing.T) {
	var inSQLFunction note
	inSQLFunction.Content.Stack = "PL/pgSQL function blindrank_before_definition() line 5\nSQL function \"f\" statement 1"
	for _, n := range []note{
		inSQLFunction,
		noteOf("CREATE VIEW v AS SELECT --\"\nPL/pgSQL function FROM t"), // it can be read in two ways
		noteOf("DROP TABLE a; CREATE RULE r AS ON INSERT TO t DO NOTHING"),
	} {
		if _, err := definitions([]note{n}); !sqlerr.Is(err, sqlerr.FeatureNotSupported) {
			t.Errorf("%s: %v", n.Content.Stack, err)
		}
	}
}

func TestAChainLeavesOutWhatWasUndone(t *testing.T) {
	notes := []note{{ID: "a", Previous: "earlier"}, {ID: "b", Previous: "a"}, {ID: "c", Previous: "a"}, {ID: "d", Previous: "c"}}
	if got := chain(notes, "c"); !slices.Equal(got, []note{notes[0], notes[2]}) {
		t.Errorf("got %v", got)
	}
}
