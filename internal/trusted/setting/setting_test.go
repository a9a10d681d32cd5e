package setting

import (
	"maps"
	"testing"
	"time"

	pg "github.com/pganalyze/pg_query_go/v6"

	"blindrank/internal/platform/sqlerr"
)

func state(err error) string {
	if err == nil {
		return ""
	}
	return sqlerr.From(err).Code
}

func TestCheckSet(t *testing.T) {
	for sql, want := range map[string]string{
		"SET blindrank.fallback = OFF":             "",
		"SET LOCAL blindrank.fallback = 1":         "",
		"SET blindrank.method = 'Scan'":            "",
		"SET blindrank.batch_depth = 0":            "",
		"SET blindrank.method TO DEFAULT":          "",
		"SET work_mem = 'nonsense'":                "",
		"SET blindrank.fallback = maybe":           sqlerr.InvalidParameterValue,
		`SET "BlindRank".method = quick`:           sqlerr.InvalidParameterValue,
		"SET blindrank.batch_depth = -1":           sqlerr.InvalidParameterValue,
		"SET blindrank.max_join_rows = 1.5":        sqlerr.InvalidParameterValue,
		"SET blindrank.max_join_rows = 4294967296": sqlerr.InvalidParameterValue,
		`SET blindrank."fetch" = DIRECT`:           "",
		"SET blindrank.client_budget = '1MB'":      "",
		"SET blindrank.client_budget = 4294967296": "",
		`SET blindrank."fetch" = quick`:            sqlerr.InvalidParameterValue,
		"SET blindrank.client_budget = '1mb'":      sqlerr.InvalidParameterValue,
		"SET blindrank.speed = 11":                 sqlerr.UndefinedObject,
	} {
		tree, err := pg.Parse(sql)
		if err != nil {
			t.Fatal(err)
		}
		if got := state(CheckSet(tree.Stmts[0].Stmt.GetVariableSetStmt())); got != want {
			t.Errorf("%s: got SQLSTATE %q, want %q", sql, got, want)
		}
	}
}

func TestCheckFallback(t *testing.T) {
	for value, want := range map[string]string{"on": "", "off": sqlerr.FeatureNotSupported, "": sqlerr.InvalidParameterValue} {
		if got := state(Values{Fallback: value}.CheckFallback("t", nil)); got != want {
			t.Errorf("%q: got SQLSTATE %q, want %q", value, got, want)
		}
	}
}

func TestParseFetch(t *testing.T) {
	for value, want := range map[string]bool{"private": false, "Direct": true} {
		if got, err := (Values{Fetch: value}).ParseFetch(); got != want || err != nil {
			t.Errorf("%q: got %v, %v", value, got, err)
		}
	}
}

func TestParseClientBudget(t *testing.T) {
	for value, want := range map[string]int{"0": 0, "100": 100, "7B": 7, "32kB": 32 << 10, " 1.5 MB ": 3 << 19, "1e3": 1000, "1TB": 1 << 40} {
		if got, err := (Values{ClientBudget: value}).ParseClientBudget(); got != want || err != nil {
			t.Errorf("%q: got %d, %v", value, got, err)
		}
	}
	for _, value := range []string{"", "kB", "-1", "32KB", "2TB", "1 2", "NaN", "NaN B", "Inf kB", "1s"} {
		if _, err := (Values{ClientBudget: value}).ParseClientBudget(); state(err) != sqlerr.InvalidParameterValue {
			t.Errorf("%q: got %v", value, err)
		}
	}
}

func TestTimeoutCountsFromTheStart(t *testing.T) {
	start := time.Now()
	for value, want := range map[string]time.Duration{"0": 0, "1500ms": 1500 * time.Millisecond, "7s": 7 * time.Second, "2min": 2 * time.Minute, "1d": 24 * time.Hour} {
		ctx, cancel := Values{Timeout: value}.WithTimeout(t.Context(), start)
		deadline, limited := ctx.Deadline()
		cancel()
		if limited != (want != 0) || limited && deadline.Sub(start) != want {
			t.Errorf("%s ends at %v, from %v", value, deadline, start)
		}
	}
}

func TestCheckDialect(t *testing.T) {
	good := map[string]string{"server_encoding": "UTF8", "client_encoding": "UTF8", "standard_conforming_strings": "on"}
	if err := CheckDialect(good); err != nil {
		t.Fatal(err)
	}
	for name, value := range map[string]string{"server_encoding": "LATIN1", "client_encoding": "SJIS", "standard_conforming_strings": "off"} {
		bad := maps.Clone(good)
		bad[name] = value
		if err := CheckDialect(bad); state(err) != sqlerr.FeatureNotSupported {
			t.Errorf("%s = %s: %v", name, value, err)
		}
	}
}
