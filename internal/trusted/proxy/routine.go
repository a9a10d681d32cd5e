package proxy

import (
	"context"
	"slices"

	"github.com/jackc/pgx/v5/pgproto3"

	"blindrank/internal/trusted/ddl"
	"blindrank/internal/trusted/fetch"
	"blindrank/internal/trusted/pgwire"
	"blindrank/internal/trusted/query"
	"blindrank/internal/trusted/routine"
	"blindrank/internal/trusted/splice"
)

// callsRoutine reports whether a statement's own text may run a user's function.
func (s *session) callsRoutine(statement *query.Statement) bool {
	return statement.Tree.GetDoStmt() != nil || s.tx.Catalog.NamesRoutine(statement.Functions)
}

// mayDefine reports whether a query's functions are allowed to run definitions.
func (s *session) mayDefine(b *query.Bound) bool {
	volatile := slices.DeleteFunc(slices.Clone(b.Functions), func(name string) bool { return !b.Traits[name].Volatile })
	return b.Tree.GetSelectStmt() != nil && s.tx.Catalog.NamesRoutine(volatile)
}

// call runs a DO, a CALL, or a query that mayDefine and names no encrypted table.
func (s *session) call(ctx context.Context, portal *pgwire.Portal) (tag string, err error) {
	if portal.Suspends() { // it must run to its end
		portal.Hold()
		defer portal.Release()
	}
	s.listens = s.listens || portal.Statement.Tree.GetSelectStmt() == nil
	err = s.watcher.Call(ctx, routine.Call{
		Run: func() (err error) {
			tag, err = s.passOn(ctx, portal)
			return err
		},
		Adopt: func() error {
			s.recordDefinition()
			return ddl.Run(ctx, s.tx, s.writer.Keys, portal.Statement, func(string) error { return nil }) // it has run
		},
		Define: func(statement *query.Statement) error {
			_, err := s.execute(ctx, portal.Step(statement, nil))
			return err
		},
	})
	return tag, err
}

// write runs a statement that changes or locks encrypted rows.
func (s *session) write(ctx context.Context, portal *pgwire.Portal, b *query.Bound, run splice.Runner) (*fetch.Read, string, error) {
	watched := s.watcher.Write(b)
	read, tag, err := s.writer.Run(ctx, b, portal, func(spliced *splice.Statement) (tag string, err error) {
		err = watched.Run(ctx, func() (err error) {
			tag, err = run(spliced)
			return err
		})
		return tag, err
	})
	return read, tag, watched.Finish(ctx, err)
}

func (s *session) Idle() (stop func()) {
	if !s.listens {
		return func() {}
	}
	deliver := func(m *pgproto3.NotificationResponse) {
		s.client.Send(m)
		s.client.Flush()
	}
	return s.tx.Conn.Listen(deliver, func(err error) { s.client.End(func() error { return err }) })
}
