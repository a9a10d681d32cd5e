package proxy

import (
	"context"
	"crypto/sha256"
	"fmt"
	"maps"
	"math"
	"slices"
	"time"

	"github.com/jackc/pgx/v5/pgproto3"

	"blindrank/internal/platform/sqlerr"
	"blindrank/internal/trusted/fetch"
	"blindrank/internal/trusted/pgwire"
	"blindrank/internal/trusted/query"
	"blindrank/internal/trusted/sidecar"
	"blindrank/internal/trusted/splice"
)

// A rankedCursor serves an ORDER BY with no LIMIT to a client that asks for a
// few rows at a time. It ranks only those, and ranks afresh, deeper and in the
// same snapshot, when the client reads on.
//
// Ties fall the same way each time, unless the ranking ends up reading its whole table.
// So rows already sent are recognised by their content, not their place. Rows of equal content are interchangeable.
type rankedCursor struct {
	*session
	portal *pgwire.Portal
	output string // the settings that shaped its rows
	basis  string // its table's definition
	read   *fetch.Read
	name   string // of the sidecar's portal
	left   int64  // how many more of its rows are certain
	done   bool

	total      int64
	sent, skip map[[16]byte]int
}

// changeable has the stable functions whose results a later statement may find changed.
var changeable = []string{"statement_timestamp", "current_setting", "current_query"}

// resumable reports whether a statement gives the same rows each time that it is run
// over one snapshot of its table.
func resumable(statement *query.Statement) bool {
	calls := func(name string) bool { return slices.Contains(statement.Functions, name) }
	return len(statement.Relations) == 1 && !statement.Locks && !slices.ContainsFunc(changeable, calls)
}

func (s *session) openRanked(ctx context.Context, portal *pgwire.Portal, r *fetch.Read) (string, error) {
	analysis, err := s.tx.Conn.Analysis(ctx, r.Bound.Statement)
	if err != nil {
		return "", err
	}
	c := &rankedCursor{
		session: s, portal: portal, output: s.tx.Inspection.Output, basis: analysis.Basis,
		read: r, name: s.portalName(portal), sent: map[[16]byte]int{},
	}
	portal.Attach(c)
	return c.advance(ctx)
}

func (c *rankedCursor) Close() { c.tx.Conn.Queue(&pgproto3.Close{ObjectType: 'P', Name: c.name}) }

func (c *rankedCursor) Fetch(ctx context.Context) (string, error) {
	now, err := c.tx.Conn.Resolve(ctx, c.read.Bound.Statement)
	if err != nil {
		return "", err
	}
	if now.Output != c.output {
		return "", sqlerr.Unsupported("Change DateStyle, TimeZone and the like before the query.",
			"a ranking cannot resume after the settings for its output have changed")
	}
	if err := c.checkDefinition(ctx); err != nil {
		return "", err
	}
	c.tx.Inspection = now
	ctx, cancel := now.WithTimeout(ctx, time.Now())
	defer cancel()
	return c.advance(ctx)
}

// checkDefinition refuses to go on if the transaction has changed the table. Its
// lock keeps any other from doing so.
func (c *rankedCursor) checkDefinition(ctx context.Context) error {
	if !c.tx.Defined {
		return nil
	}
	now, err := c.tx.Conn.Analysis(ctx, c.read.Bound.Statement)
	if err != nil || now.Basis == c.basis {
		return err
	}
	return sqlerr.Unsupported("Read all of the rows first.", "a ranking cannot resume after its table has been altered")
}

func (c *rankedCursor) advance(ctx context.Context) (string, error) {
	wanted, before := int64(c.portal.Limit), c.total
	if wanted == 0 {
		wanted = math.MaxInt32
	}
	for !c.done && c.total < before+wanted {
		if c.left == 0 {
			if err := c.deepen(ctx, before+wanted); err != nil {
				return "", err
			}
		}
		execute := &pgproto3.Execute{Portal: c.name, MaxRows: uint32(min(c.left, before+wanted-c.total))}
		if err := c.tx.Conn.Exchange(ctx, c.relay, execute); err != nil {
			return "", sqlerr.Unlocate(err)
		}
	}
	return fmt.Sprint("SELECT ", c.total-before), nil
}

func (c *rankedCursor) deepen(ctx context.Context, rows int64) error {
	c.read.Provisional().Rows = max(rows, 8*c.total)
	spliced, err := splice.Build(ctx, c.tx, c.read, nil)
	if err != nil {
		return err
	}
	c.left = c.read.Certain
	c.skip = maps.Clone(c.sent)
	if c.read.Complete {
		c.left = math.MaxInt64
		c.sent = nil // there will be no next time
	}
	c.Close()
	bind := sidecar.BindAs(c.portal.Reading, c.name, spliced.SQL, spliced.Params, c.portal.Formats)
	return sqlerr.Unlocate(c.tx.Conn.Exchange(ctx, nil, bind...))
}

func (c *rankedCursor) relay(m pgproto3.BackendMessage) error {
	switch m := m.(type) {
	case *pgproto3.CommandComplete:
		c.done = true
	case *pgproto3.DataRow:
		c.left--
		encoded, err := m.Encode(nil)
		if err != nil {
			return err
		}
		sum := sha256.Sum256(encoded)
		content := [16]byte(sum[:])
		if c.skip[content] > 0 {
			c.skip[content]--
			return nil
		}
		c.total++
		if c.sent != nil {
			c.sent[content]++
		}
		c.portal.Row(m.Values)
	}
	return nil
}
