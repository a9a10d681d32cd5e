package engineclient

import (
	"context"

	"blindrank/internal/platform/sqlerr"
	"blindrank/internal/protocol/enginewire"
	"blindrank/internal/protocol/token"
)

// Ungrouped lists the tables that may have rows of an earlier storage format.
func (c *Client) Ungrouped(ctx context.Context) (tables enginewire.IDs, err error) {
	err = c.Do(ctx, Call{Kind: enginewire.KindUngrouped, Reply: &tables})
	return tables, err
}

// Regroup has storage put some more of those rows into blocks, in a transaction of its
// own. After the last it vacuums the table, as reads would step over the old tuples.
func (c *Client) Regroup(ctx context.Context, table token.ID) (finished bool, err error) {
	var result enginewire.Regrouped
	err = c.Atomically(ctx, func() error {
		return c.Do(ctx, Call{Kind: enginewire.KindRegroup, Request: &table, Reply: &result})
	})
	if err != nil || !result.Finished {
		return false, err
	}
	err = c.Do(ctx, Call{Kind: enginewire.KindVacuum, Request: &enginewire.Vacuum{Table: table}})
	if sqlerr.Is(err, sqlerr.UndefinedTable) { // it has been dropped
		return true, nil
	}
	return err == nil, err
}
