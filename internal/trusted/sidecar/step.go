package sidecar

import (
	"context"

	"github.com/jackc/pgx/v5/pgproto3"

	"blindrank/internal/trusted/query"
	"blindrank/internal/trusted/schema"
)

// A Step is one of the proxy's own statements.
type Step struct {
	SQL    string
	Params []query.Param
	// Keep has the sidecar keep it parsed and planned, for as long as Table is its
	// table's definition. Table may be nil if the result's columns do not depend on one.
	Keep  bool
	Table *schema.Table
	// Visit, if set, is given each row in binary form. That is valid only during the call.
	Visit func(schema.Row) error
}

// Untyped returns parameters in text form, whose types the sidecar infers.
func Untyped(values ...string) []query.Param {
	params := make([]query.Param, len(values))
	for i, value := range values {
		params[i].Value = []byte(value)
	}
	return params
}

var allBinary = []int16{pgproto3.BinaryFormat}

// Run runs some steps in one exchange, up to the first that fails.
func (c *Conn) Run(ctx context.Context, steps ...Step) error {
	if len(steps) == 0 {
		return nil
	}
	if len(c.kept) >= maxKept {
		c.ForgetKept()
	}
	keptBefore := len(c.kept)
	var messages []pgproto3.FrontendMessage
	for _, step := range steps {
		if step.Keep {
			messages = append(messages, c.bindKept(step.Table, step.SQL, step.Params, allBinary)...)
		} else {
			messages = append(messages, Bind("", step.SQL, step.Params, allBinary)...)
		}
		messages = append(messages, &pgproto3.Execute{})
	}
	err := c.Exchange(ctx, func(m pgproto3.BackendMessage) error {
		switch m := m.(type) {
		case *pgproto3.CommandComplete:
			steps = steps[1:]
		case *pgproto3.DataRow:
			if steps[0].Visit != nil {
				return steps[0].Visit(m.Values)
			}
		}
		return nil
	}, messages...)
	if err != nil && len(c.kept) > keptBefore {
		c.ForgetKept() // the error may have kept one from being parsed
	}
	return err
}
