// Package explain words EXPLAIN for encrypted tables: what the servers do and
// learn, above the sidecar's plan for the rest.
package explain

import (
	"bytes"
	"encoding/json"
	"fmt"
	"slices"
	"strings"
	"time"

	pg "github.com/pganalyze/pg_query_go/v6"

	"blindrank/internal/platform/sqlerr"
	"blindrank/internal/trusted/fetch"
	"blindrank/internal/trusted/query"
)

// Options are those of EXPLAIN's that matter here. The sidecar checks them all.
type Options struct {
	Analyze bool
	json    bool
}

// ReadOptions refuses a format other than text and JSON.
func ReadOptions(statement *pg.ExplainStmt) (Options, error) {
	format := "text"
	for _, node := range statement.Options {
		if option := node.GetDefElem(); option.Defname == "format" {
			format = strings.ToLower(option.Arg.GetString_().GetSval())
		}
	}
	if format != "text" && format != "json" {
		return Options{}, sqlerr.Unsupported("Use FORMAT TEXT or FORMAT JSON.", "EXPLAIN of an encrypted table cannot give format %s", format)
	}
	return Options{Analyze: query.Option(statement.Options, "analyze", false), json: format == "json"}, nil
}

// A fact is one line of a plan.
type fact struct {
	name  string
	value json.RawMessage
}

func newFact[T string | int | int64 | float64](name string, value T) fact {
	encoded, _ := json.Marshal(value) // text and finite numbers always marshal
	return fact{name, encoded}
}

func (f fact) String() string {
	text := string(f.value)
	_ = json.Unmarshal(f.value, &text) // unquotes a string, and leaves a number
	return f.name + ": " + text
}

// Lines returns the plan of a statement that began at started, given its read and
// the lines of the sidecar's own plan.
func (o Options) Lines(r *fetch.Read, started time.Time, inner []string) ([]string, error) {
	facts := describe(r)
	var times []fact
	if o.Analyze {
		facts = append(facts,
			newFact("Rows Fetched", r.Fetched), newFact("Retries", r.Retries), newFact("Halting Depth", r.Cost.Depth),
			newFact("AND Gates", r.Cost.ANDs), newFact("Rounds", r.Cost.Rounds), newFact("Server Bytes", r.Cost.Bytes),
			newFact("Client Rounds", r.ClientRounds()), newFact("Client Bytes", r.ClientBytes()))
		times = []fact{
			newFact("Planning Time", milliseconds(r.Planned.Sub(started))),
			newFact("Execution Time", milliseconds(time.Since(r.Planned))),
		}
	}
	if o.json {
		return jsonPlan(facts, times, inner[0])
	}
	return textPlan(facts, times, inner), nil
}

func milliseconds(d time.Duration) float64 { return float64(d.Microseconds()) / 1000 }

func textPlan(facts, times []fact, inner []string) []string {
	lines := []string{"Custom Scan (blindrank)"}
	for _, f := range facts {
		lines = append(lines, "  "+f.String())
	}
	indent := "  ->  "
	for _, line := range inner {
		if strings.HasPrefix(line, "Planning") { // the sidecar's summary
			break
		}
		lines = append(lines, indent+line)
		indent = "      "
	}
	for _, f := range times {
		lines = append(lines, f.String()+" ms")
	}
	return lines
}

func jsonPlan(facts, times []fact, inner string) ([]string, error) {
	var plans [1]struct{ Plan json.RawMessage }
	var top map[string]json.RawMessage
	if err := json.Unmarshal([]byte(inner), &plans); err != nil {
		return nil, err
	}
	if err := json.Unmarshal(plans[0].Plan, &top); err != nil {
		return nil, err
	}
	facts = append([]fact{newFact("Node Type", "Custom Scan"), newFact("Custom Plan Provider", "blindrank")}, facts...)
	for _, name := range []string{"Startup Cost", "Total Cost", "Plan Rows", "Plan Width", "Actual Rows", "Actual Loops"} {
		if top[name] != nil {
			facts = append(facts, fact{name, top[name]})
		}
	}
	facts = append(facts, fact{"Plans", slices.Concat([]byte("["), plans[0].Plan, []byte("]"))})
	var out bytes.Buffer
	err := json.Indent(&out, slices.Concat([]byte("["), object(append([]fact{{"Plan", object(facts)}}, times...)), []byte("]")), "", "  ")
	return []string{out.String()}, err
}

// object keeps its members in order, as a map would not.
func object(facts []fact) json.RawMessage {
	members := make([]string, len(facts))
	for i, f := range facts {
		members[i] = fmt.Sprintf("%q:%s", f.name, f.value)
	}
	return json.RawMessage("{" + strings.Join(members, ",") + "}")
}
