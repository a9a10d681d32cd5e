package proxy

import (
	"fmt"
	"slices"
	"strings"

	"blindrank/internal/protocol/token"
	"blindrank/internal/trusted/plan"
)

// facts says how a statement's tables are read, and who learns what.
func (r *read) facts() []fact {
	method := "lookup"
	if len(r.accesses) == 0 {
		method = "insert"
	}
	var names, reasons, tokens, toS1 []string
	toS2 := "the token, and the sizes of the runs"
	for _, access := range r.accesses {
		for _, source := range access.Sources {
			names = append(names, source.Table.Name)
		}
		if access.Obstacle != nil {
			method, reasons = "fallback", append(reasons, access.Obstacle.Error())
			toS1 = append(toS1, "that a table was read")
			continue
		}
		switch {
		case access.Lookups != nil:
			toS1 = append(toS1, "the row's handle, and whether its key was asked for before")
		case len(access.Sources) > 1 && method != "fallback":
			method = "join"
		case method == "lookup":
			method = "scan"
		}
		for _, ranking := range access.Rankings {
			t := access.Token(ranking.Filter, ranking.Keys, plan.Padded(ranking.Rows))
			var fetched []string
			for _, source := range access.Sources {
				fetched = append(fetched, fmt.Sprintf("%d of %d", min(t.K, source.Rows), source.Rows))
			}
			tokens = append(tokens, describeToken(t))
			toS1 = append(toS1, fmt.Sprintf("the token, and which %s row handles are fetched, but not their order", strings.Join(fetched, " and ")))
			if lists, _ := r.listsFor(access, ranking); lists != nil {
				if method == "scan" && !r.ranOut {
					method = "threshold"
				}
				toS1, toS2 = append(toS1, "the halting depth", "any retry"), "the token, the sizes of the runs, and the halting depth"
			} else if !ranking.Exact() {
				toS1 = append(toS1, "any retry")
			}
		}
		for _, count := range access.Counts {
			if count.Filter != nil || len(access.Sources) > 1 {
				tokens, toS1 = append(tokens, describeToken(access.CountToken(count.Filter))), append(toS1, "the token, but not the count")
			}
		}
		if access.Expands() {
			toS1, toS2 = append(toS1, "the join's size, padded"), "the token, the sizes of the runs, and the join's size, padded"
		}
	}
	facts := []fact{newFact("Relation Name", strings.Join(names, ", "))}
	if r.paper != nil && method != "fallback" {
		return append(facts, r.paper...)
	}
	facts = append(facts, newFact("Method", method))
	if reasons != nil {
		facts = append(facts, newFact("Reason", strings.Join(slices.Compact(reasons), "; ")))
	}
	if tokens != nil {
		facts = append(facts, newFact("Token", strings.Join(tokens, "; ")))
	} else {
		toS2 = "nothing"
	}
	if toS1 == nil {
		toS1 = []string{"which table was read, or which row handles came"}
	}
	return append(facts, newFact("S1 Learns", strings.Join(slices.Compact(toS1), "; ")), newFact("S2 Learns", toS2))
}

// describeToken shows a token with its names shortened, and ? for its shares.
func describeToken(t *token.Token) string {
	var parts []string
	for i, table := range t.Tables {
		text := fmt.Sprintf("table %.8s", table.ID)
		if table.Parent != i {
			text += fmt.Sprintf(" %s %.8s", map[bool]string{false: "joins", true: "left joins"}[table.Optional], t.Tables[table.Parent].ID)
		}
		for _, match := range table.On {
			text += fmt.Sprintf(" on %s = %s (%d bits)", describeSum(match.Own), describeSum(match.Parent), match.Own.Width)
		}
		if table.Unique {
			text += " uniquely"
		}
		if len(table.Filter.Steps) > 0 {
			text += " where " + describeFilter(table.Filter)
		}
		parts = append(parts, text)
	}
	if parts = append(parts, fmt.Sprintf("k' = %d", t.K)); t.Operation == token.Count {
		parts[len(parts)-1] = "count"
	}
	if len(t.Filter.Steps) > 0 {
		parts = append(parts, "filter "+describeFilter(t.Filter))
	}
	for _, key := range t.Keys {
		nulls := ""
		if slices.ContainsFunc(key.Terms, func(t token.Addend) bool { return t.Nulls == token.Nullable }) {
			nulls = map[bool]string{true: ", nulls first", false: ", nulls last"}[key.NullsFirst]
		}
		parts = append(parts, fmt.Sprintf("key %s (%d bits%s)", describeSum(key.Sum), key.Width, nulls))
	}
	return strings.Join(parts, ", ")
}

func describeSum(sum token.Sum) string {
	var terms []string
	for _, term := range sum.Terms {
		text := fmt.Sprintf("%.8s", term.Page.ID)
		if term.Shift > 0 {
			text = fmt.Sprintf("(%s>>%d)", text, term.Shift)
		}
		if term.Nulls == token.Filled {
			text = "coalesce(" + text + ", ?)"
		}
		terms = append(terms, fmt.Sprintf("%+d*%s", term.Weight, text))
	}
	return strings.Join(terms, " ")
}

func describeFilter(filter token.Filter) string {
	var stack []string
	for _, step := range filter.Steps {
		text, used := "?", 0
		switch step.Op {
		case token.And, token.Or:
			used = step.Operand
			text = "(" + strings.Join(stack[len(stack)-used:], map[token.Op]string{token.And: " and ", token.Or: " or "}[step.Op]) + ")"
		case token.Not:
			text, used = "not "+stack[len(stack)-1], 1
		case token.IsNull:
			text = describeSum(filter.Sums[step.Operand]) + " null?"
		case token.AtLeast, token.Equal:
			sum := filter.Sums[step.Operand]
			text = fmt.Sprintf("%s %s ? (%d bits)", describeSum(sum), map[token.Op]string{token.AtLeast: "vs", token.Equal: "eq"}[step.Op], sum.Width)
		}
		stack = append(stack[:len(stack)-used], text)
	}
	return stack[0]
}
