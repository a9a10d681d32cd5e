package proxy

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/jackc/pgx/v5/pgproto3"
	pg "github.com/pganalyze/pg_query_go/v6"

	"blindrank/internal/platform/sqlerr"
)

// A fact is one line of a plan.
type fact struct {
	name  string
	value json.RawMessage
}

func newFact[T string | int | int64 | float64](name string, value T) fact {
	encoded, _ := json.Marshal(value) // text and finite numbers always marshal
	return fact{name, encoded}
}

// explain shows what the servers do, above the sidecar's plan for the rest.
func (j *job) explain(ctx context.Context) (string, error) {
	analyze, format := explainOptions(j.bound.Tree.GetExplainStmt())
	if format != "text" && format != "json" {
		return "", sqlerr.Unsupported("Use FORMAT TEXT or FORMAT JSON.", "EXPLAIN of an encrypted table cannot give format %s", format)
	}
	var inner []string
	run := func(s *spliced) (string, error) {
		_, rows, err := j.conn.Rows(ctx, s.sql, s.params, pgproto3.TextFormat)
		inner = nil
		for _, row := range rows {
			inner = append(inner, string(row[0]))
		}
		return "", err
	}
	var r *read
	var err error
	if analyze && len(j.shadowed()) > 0 {
		r, _, err = j.write(ctx, run)
	} else if r, err = j.planRead(ctx); err == nil {
		r.dry = !analyze
		_, err = j.read(ctx, r, run)
	}
	if err != nil {
		return "", err
	}
	planning := r.planned.Sub(j.started)

	facts := r.facts()
	var times []fact
	if analyze {
		facts = append(facts, newFact("Rows Fetched", r.fetched), newFact("Retries", r.retries), newFact("Halting Depth", r.cost.Depth),
			newFact("AND Gates", r.cost.ANDs), newFact("Rounds", r.cost.Rounds), newFact("Server Bytes", r.cost.Bytes),
			newFact("Client Bytes", j.vault.Bytes()-r.bytesBefore))
		times = []fact{newFact("Planning Time", milliseconds(planning)), newFact("Execution Time", milliseconds(time.Since(j.started)-planning))}
	}
	lines := textPlan(facts, times, inner)
	if format == "json" {
		if lines, err = jsonPlan(facts, times, inner[0]); err != nil {
			return "", err
		}
	}
	for _, line := range lines {
		j.portal.Row([][]byte{[]byte(line)}) // text and json are the same in binary
	}
	return "EXPLAIN", nil
}

func milliseconds(d time.Duration) float64 { return float64(d.Microseconds()) / 1000 }

// explainOptions reads the options that matter here. The sidecar checks them all.
func explainOptions(explain *pg.ExplainStmt) (analyze bool, format string) {
	format = "text"
	for _, node := range explain.Options {
		if node.GetDefElem().Defname == "format" {
			format = strings.ToLower(node.GetDefElem().Arg.GetString_().GetSval())
		}
	}
	return option(explain.Options, "analyze", false), format
}

func (f fact) String() string {
	text := string(f.value)
	_ = json.Unmarshal(f.value, &text) // unquotes a string, and leaves a number
	return f.name + ": " + text
}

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
		lines, indent = append(lines, indent+line), "      "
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
