package explain

import (
	"fmt"
	"strings"

	"blindrank/internal/protocol/token"
)

// describeToken shows a token with its names shortened, and ? for its shares.
func describeToken(t *token.Token) string {
	var parts []string
	for i := range t.Tables {
		parts = append(parts, describeTable(t, i))
	}
	if t.Operation == token.Count {
		parts = append(parts, "count")
		for _, sum := range t.Report {
			parts = append(parts, fmt.Sprintf("sum %s (%d bits)", describeSum(sum), sum.Width))
		}
	} else if t.K > 0 {
		parts = append(parts, fmt.Sprintf("k' = %d", t.K))
	}
	if len(t.Filter.Steps) > 0 {
		parts = append(parts, "filter "+describeFilter(t.Filter))
	}
	for _, key := range t.Keys {
		nulls := ""
		nullable := key.Nullable()
		if nullable && key.NullsFirst {
			nulls = ", nulls first"
		} else if nullable {
			nulls = ", nulls last"
		}
		parts = append(parts, fmt.Sprintf("key %s (%d bits%s)", describeSum(key.Sum), key.Width, nulls))
	}
	return strings.Join(parts, ", ")
}

func describeTable(t *token.Token, i int) string {
	table := t.Tables[i]
	text := fmt.Sprintf("table %.8s", table.ID)
	if table.Parent != i {
		if table.Optional {
			text += " left"
		}
		text += fmt.Sprintf(" joins %.8s", t.Tables[table.Parent].ID)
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
	return text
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
	for _, piece := range sum.Pieces {
		terms = append(terms, describePiece(piece))
	}
	return strings.Join(terms, " ")
}

var formWords = map[token.Form]string{token.Plain: "(%s)", token.Absolute: "abs(%s)", token.Square: "(%s)^2", token.Product: "(%s)"}

func describePiece(piece token.Piece) string {
	text := fmt.Sprintf("%+d", piece.Weight)
	for _, factor := range piece.Factors {
		inner := describeSum(factor.Sum) + " +?"
		if factor.Drop > 0 {
			inner += fmt.Sprintf(" >>%d", factor.Drop)
		}
		text += "*" + fmt.Sprintf(formWords[piece.Form], inner)
	}
	return text
}

// A server cannot tell < from ≥, nor = from ≠, so the words take no side.
var opWords = map[token.Op]string{token.And: " and ", token.Or: " or ", token.AtLeast: " vs ", token.Equal: " eq "}

// describeFilter turns a postfix formula into an infix one.
func describeFilter(filter token.Filter) string {
	var stack []string
	for _, step := range filter.Steps {
		text, popped := "?", 0
		switch step.Op {
		case token.And, token.Or:
			popped = step.Operand
			text = "(" + strings.Join(stack[len(stack)-popped:], opWords[step.Op]) + ")"
		case token.Not:
			popped = 1
			text = "not " + stack[len(stack)-1]
		case token.IsNull:
			text = describeSum(filter.Sums[step.Operand]) + " null?"
		case token.AtLeast, token.Equal:
			sum := filter.Sums[step.Operand]
			text = fmt.Sprintf("%s%s? (%d bits)", describeSum(sum), opWords[step.Op], sum.Width)
		}
		stack = append(stack[:len(stack)-popped], text)
	}
	return stack[0]
}
