package proxy

import (
	"fmt"
	"slices"
	"strings"

	"blindrank/internal/plan"
	"blindrank/internal/token"
)

// facts says how a statement's tables are read, and who learns what.
func (r *read) facts() []fact {
	method := "scan"
	var names, reasons, tokens, toS1 []string
	for _, access := range r.accesses {
		if access == nil {
			continue
		}
		source := access.Source
		if names = append(names, source.Table.Name); access.Obstacle != nil {
			method, reasons = "fallback", append(reasons, access.Obstacle.Error())
			toS1 = append(toS1, "that a table was read")
			continue
		}
		for _, ranking := range access.Rankings {
			t := source.Token(ranking.Filter, ranking.Keys, plan.Padded(ranking.Rows))
			tokens = append(tokens, describeToken(t))
			toS1 = append(toS1, fmt.Sprintf("the token, and which %d of %d row handles are fetched, but not their order", min(t.K, source.Rows), source.Rows))
			if !ranking.Exact() {
				toS1 = append(toS1, "any retry")
			}
		}
		for _, count := range access.Counts {
			if count.Filter != nil {
				tokens, toS1 = append(tokens, describeToken(source.Token(count.Filter, nil, 0))), append(toS1, "the token, but not the count")
			}
		}
	}
	facts := []fact{newFact("Relation Name", strings.Join(names, ", ")), newFact("Method", method)}
	if reasons != nil {
		facts = append(facts, newFact("Reason", strings.Join(slices.Compact(reasons), "; ")))
	}
	toS2 := "nothing"
	if tokens != nil {
		facts, toS2 = append(facts, newFact("Token", strings.Join(tokens, "; "))), "the token, and the sizes of the runs"
	}
	if toS1 == nil {
		toS1 = []string{"that the table's runs were listed"}
	}
	return append(facts, newFact("S1 Learns", strings.Join(slices.Compact(toS1), "; ")), newFact("S2 Learns", toS2))
}

// describeToken shows a token with its names shortened, and ? for its shares.
func describeToken(t *token.Token) string {
	parts := []string{fmt.Sprintf("table %.8s", t.Table), fmt.Sprintf("k' = %d", t.K)}
	if t.K == 0 {
		parts[1] = "count"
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
