package foreign

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"

	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/pgproto3"

	"blindrank/internal/trusted/query"
	"blindrank/internal/trusted/schema"
	"blindrank/internal/trusted/shadow"
	"blindrank/internal/trusted/sidecar"
	"blindrank/internal/trusted/spool"
	"blindrank/internal/trusted/vault"
)

// A removal is some referenced values that are gone, all by DELETE or all by UPDATE.
type removal struct {
	check
	parent     *schema.Table
	successors map[schema.Key]schema.Row // empty after DELETE
}

// FollowRemovals takes each foreign key's action for the keys that left a table.
func (e *Enforcer) FollowRemovals(ctx context.Context, sh *shadow.Shadow) error {
	t := sh.Table
	for _, key := range t.ForeignKeys {
		for _, updated := range []bool{false, true} {
			r := removal{check{key: key, rows: map[schema.Key]schema.Row{}, removed: true}, t, map[schema.Key]schema.Row{}}
			for i := 0; i < len(sh.Removed) && key.Parent == t.OID; i++ {
				value, nulls := t.Key(key.ParentColumns, sh.Removed[i].Values)
				if nulls > 0 || (sh.Successors[i] != nil) != updated {
					continue
				}
				if updated {
					if now, _ := t.Key(key.ParentColumns, sh.Successors[i]); now == value {
						continue
					}
					r.successors[value] = sh.Successors[i]
				}
				r.rows[value] = sh.Removed[i].Values
			}
			if len(r.rows) > 0 {
				if err := e.follow(ctx, r); err != nil {
					return err
				}
			}
		}
	}
	return nil
}

func (e *Enforcer) follow(ctx context.Context, r removal) error {
	action, cleared := r.key.OnDelete, r.key.Cleared
	if len(r.successors) > 0 {
		action, cleared = r.key.OnUpdate, r.key.ChildColumns
	}
	if action == schema.NoAction {
		return e.verifyOrDefer(ctx, r.check)
	}
	child, err := e.tx.LockTable(ctx, r.key.Child, sidecar.RowExclusive)
	if err != nil {
		return err
	}
	rows, err := e.children(ctx, child, &r.key, slices.Collect(maps.Keys(r.rows)))
	if err != nil || len(rows) == 0 {
		return err
	}
	sh := shadow.New(child)
	sh.Rows = rows
	update := func(assignments string) error {
		none := query.Param{Type: r.parent.ArrayType}
		return shadow.Run(ctx, e.tx, []*shadow.Shadow{sh}, func() error { return e.act(ctx, "UPDATE "+child.SQL()+" SET "+assignments, none, none) })
	}
	switch {
	case action == schema.Restrict:
		value, _ := child.Key(r.key.ChildColumns, rows[0].Values)
		return e.referencedError(ctx, r.parent, child, &r.key, r.rows[value])
	case action == schema.SetNull:
		err = update(child.List(cleared, "%s = NULL"))
	case action == schema.SetDefault:
		err = update(child.List(cleared, "%s = DEFAULT"))
	case len(r.successors) == 0:
		sh.Removed, sh.Successors = rows, make([]schema.Row, len(rows))
	default:
		err = shadow.Run(ctx, e.tx, []*shadow.Shadow{sh}, func() error { return e.carry(ctx, r, child) })
	}
	if err == nil {
		err = e.apply(ctx, []*shadow.Shadow{sh})
	}
	if err == nil && action == schema.SetDefault { // the default may be the value that is gone
		err = e.verify(ctx, r.check, true)
	}
	return err
}

// carry gives the children in a shadow their parents' new keys.
func (e *Enforcer) carry(ctx context.Context, r removal, child *schema.Table) error {
	var versions [2][]vault.Row
	for value, row := range r.rows {
		versions[0], versions[1] = append(versions[0], vault.Row{Values: row}), append(versions[1], vault.Row{Values: r.successors[value]})
	}
	params := make([]query.Param, len(versions))
	for i := range params {
		var err error
		if params[i], err = spool.Array(r.parent, vault.Held(versions[i])); err != nil {
			return err
		}
	}
	return e.act(ctx, fmt.Sprintf(`UPDATE %s c SET (%s) = ROW(%s)
		FROM (SELECT pg_catalog.unnest($1) AS old, pg_catalog.unnest($2) AS new) p WHERE ROW(%s) = ROW(%s)`,
		child.SQL(), child.List(r.key.ChildColumns, "%s"), r.parent.List(r.key.ParentColumns, "(p.new).%s"),
		child.List(r.key.ChildColumns, "c.%s"), r.parent.List(r.key.ParentColumns, "(p.old).%s")), params[0], params[1])
}

// act runs an action on a child's shadow, which may name the parents' rows before and after as $1 and $2.
func (e *Enforcer) act(ctx context.Context, sql string, before, after query.Param) error {
	_, _, err := e.tx.Conn.Rows(ctx, "SELECT pg_catalog.blindrank_act($1, $2, $3)", []query.Param{query.Text(sql), before, after}, pgproto3.TextFormat)
	if failure, ok := errors.AsType[*pgconn.PgError](err); ok {
		failure.Where, failure.Detail = "", "" // they may show a row that the role cannot read
	}
	return err
}
