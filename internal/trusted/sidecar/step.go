package sidecar

import (
	"context"
	"slices"
	"strings"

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
	// Explain, if set, may reword its failure.
	Explain func(error) error
}

// Untyped returns parameters in text form, whose types the sidecar infers.
func Untyped(values ...string) []query.Param {
	params := make([]query.Param, len(values))
	for i, value := range values {
		params[i].Value = []byte(value)
	}
	return params
}

// ahead is what has been sent before a call, and is answered before it: steps, and a nil
// for each ReadyForQuery.
type ahead []*Step

// step returns the step that is being answered, or nil.
func (a ahead) step() *Step {
	if len(a) == 0 {
		return nil
	}
	return a[0]
}

// take passes a message to what it answers.
func (a *ahead) take(m pgproto3.BackendMessage) error {
	step := a.step()
	if step == nil {
		return nil
	}
	switch m := m.(type) {
	case *pgproto3.CommandComplete:
		*a = (*a)[1:]
	case *pgproto3.DataRow:
		if step.Visit != nil {
			return step.Visit(m.Values)
		}
	}
	return nil
}

// explain rewords an error, if it is a step's.
func (a ahead) explain(err error) error {
	if step := a.step(); step != nil && step.Explain != nil {
		return step.Explain(err)
	}
	return err
}

// ready follows a ReadyForQuery, and reports whether it is the call's own.
func (a *ahead) ready() (own bool) {
	i := slices.Index(*a, nil)
	if i < 0 {
		*a = nil
		return true
	}
	*a = (*a)[i+1:]
	return false
}

// endSteps keeps the failure of a queued step from making the sidecar skip what follows.
func (c *Conn) endSteps() {
	if n := len(c.ahead); n > 0 && c.ahead[n-1] != nil {
		c.frontend.Send(&pgproto3.Sync{})
		c.ahead = append(c.ahead, nil)
	}
}

// Queue sends a message along with the next call's. Its answer is ignored.
func (c *Conn) Queue(m pgproto3.FrontendMessage) {
	c.endSteps()
	c.frontend.Send(m)
}

// QueueSQL runs a statement that cannot fail, and has no rows, ahead of the next
// call. That saves a round trip.
func (c *Conn) QueueSQL(sql string) {
	if strings.Contains(sql, ";") {
		c.Queue(&pgproto3.Query{String: sql})
		c.ahead = append(c.ahead, nil)
	} else { // its answer then comes with the call's, which saves waking up for it
		c.QueueSteps(Step{SQL: sql})
	}
	c.Status = Active // it is only for those that open a block or are in one
}

var allBinary = []int16{pgproto3.BinaryFormat}

// QueueSteps runs some steps ahead of the next call, which fails if one of them does. Unless
// that call is Run they need a transaction block, and must return few rows.
func (c *Conn) QueueSteps(steps ...Step) {
	if len(c.kept) >= maxKept {
		c.ForgetKept()
	}
	for _, step := range steps {
		for _, m := range c.bindStep(step) {
			c.frontend.Send(m)
		}
		c.frontend.Send(&pgproto3.Execute{})
		c.ahead = append(c.ahead, &step)
	}
}

func (c *Conn) bindStep(step Step) []pgproto3.FrontendMessage {
	if step.Keep {
		return c.bindKept(step.Table, step.SQL, step.Params, allBinary)
	}
	return Bind("", step.SQL, step.Params, allBinary)
}

// Run runs any queued steps and some more in one exchange, up to the first that fails.
func (c *Conn) Run(ctx context.Context, steps ...Step) error {
	if len(steps)+len(c.ahead) == 0 {
		return nil
	}
	if ctx.Err() != nil {
		return context.Cause(ctx)
	}
	c.QueueSteps(steps...)
	return c.exchange(ctx, nil, &pgproto3.Sync{})
}
