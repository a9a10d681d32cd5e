package proxy

import (
	"bytes"
	"cmp"
	"context"
	"fmt"
	"slices"

	"github.com/jackc/pgx/v5/pgproto3"
	pg "github.com/pganalyze/pg_query_go/v6"

	"blindrank/internal/platform/sqlerr"
	"blindrank/internal/trusted/allow"
	"blindrank/internal/trusted/pgwire"
	"blindrank/internal/trusted/query"
	"blindrank/internal/trusted/sidecar"
	"blindrank/sqlparse"
)

// The proxy runs a prepared statement from its text each time. This file keeps that
// from showing: the statement's result type and literals stay as they were prepared.

func (s *session) Prepare(ctx context.Context, p *pgwire.Prepared, paramTypes []uint32) error {
	sql := ""
	if p.Statement != nil {
		sql = p.Statement.SQL + p.Statement.Tail
	}
	err := s.describe(ctx, p, func() (query.Description, error) { return s.tx.Conn.Prepare(ctx, p.Name, sql, paramTypes) })
	if err != nil && p.Name != "" {
		s.tx.Conn.Deallocate(p.Name) // it may have been parsed before the error
	}
	return err
}

func (s *session) Bind(ctx context.Context, portal string, p *pgwire.Prepared) error {
	if p.Statement == nil || p.Statement.Tree.GetTransactionStmt() != nil {
		return nil
	}
	if s.tx.Conn.Status == sidecar.Failed {
		return errFailed
	}
	if err := s.checkUndeclared(ctx, portal); err != nil {
		return err
	}
	// These take their result from whatever has that name now.
	indirect := p.Statement.Tree.GetFetchStmt() != nil || p.Statement.Tree.GetExecuteStmt() != nil
	if !indirect && (s.holds(p.Epoch) || !p.ReturnsRows && !keepsLiterals(p)) {
		return nil
	}
	return s.describe(ctx, p, func() (query.Description, error) {
		if p.Name != "" && !indirect {
			return s.tx.Conn.DescribePrepared(ctx, p.Name)
		}
		d, err := s.tx.Conn.Describe(ctx, p.Statement.SQL, p.ParamTypes)
		if err != nil || indirect {
			return d, err
		}
		return d, checkResultType(p.Fields, d.Fields)
	})
}

func (s *session) Release(m *pgproto3.Close) {
	_, declared := s.declared[m.Name]
	switch {
	case m.ObjectType == 'S' && m.Name != "":
		s.tx.Conn.Deallocate(m.Name)
	case m.ObjectType == 'P' && declared:
		delete(s.declared, m.Name)
		s.tx.Conn.Queue(m)
	}
}

// describe gives a statement a new Description, based on the one that ask gets from the sidecar.
func (s *session) describe(ctx context.Context, p *pgwire.Prepared, ask func() (query.Description, error)) error {
	epoch := s.epoch() // before asking, so that a change meanwhile outdates the answer
	d, err := ask()
	if p.Statement == nil {
		p.Description = d
		return err
	}
	if err != nil {
		return sqlerr.Locate(err, p.Statement.Position)
	}
	d.Epoch = epoch
	if fetch := p.Statement.Tree.GetFetchStmt(); fetch != nil && !fetch.Ismove {
		d = s.describeCursor(fetch.Portalname, d)
	}
	if keepsLiterals(p) {
		return s.analyze(ctx, p, d)
	}
	p.Description = d
	return nil
}

// analyze gives a statement a Description that says how to read its literals.
func (s *session) analyze(ctx context.Context, p *pgwire.Prepared, d query.Description) error {
	now, err := s.tx.Conn.Analysis(ctx, p.Statement)
	if err != nil {
		return err
	}
	d.Analysis = p.Analysis
	if p.Analysis == (query.Analysis{}) || p.Analysis.Basis != now.Basis {
		p.Original = cmp.Or(p.Original, p.Statement)
		fixed, err := s.fixMoments(ctx, p.Original, d.ParamTypes)
		if err != nil {
			return err
		}
		p.Statement, d.Analysis = fixed, now
	}
	if d.Analysis.Reading != now.Reading {
		d.Reading = d.Analysis.Reading
	}
	p.Description = d
	return nil
}

// keepsLiterals reports whether a statement has literals that PostgreSQL reads when
// it is prepared, and a name under which it may outlast the settings.
func keepsLiterals(p *pgwire.Prepared) bool {
	if p.Name == "" || !p.Statement.Literals || p.Statement.Tree.GetCopyStmt() != nil {
		return false
	}
	class, err := allow.Classify(p.Statement)
	return err == nil && class == allow.Data
}

// checkResultType refuses a prepared statement whose table has been replaced by
// one of another shape: the client would misread the rows.
func checkResultType(was, is []pgproto3.FieldDescription) error {
	same := func(a, b pgproto3.FieldDescription) bool {
		return a.DataTypeOID == b.DataTypeOID && a.TypeModifier == b.TypeModifier && bytes.Equal(a.Name, b.Name)
	}
	if slices.EqualFunc(was, is, same) {
		return nil
	}
	e := sqlerr.Unsupported("Prepare the statement again.", "cached plan must not change result type")
	e.Routine = "RevalidateCachedQuery" // what pgJDBC looks for
	return e
}

// prepare runs PREPARE.
func (s *session) prepare(ctx context.Context, portal *pgwire.Portal) (string, error) {
	statement := portal.Statement
	inner, err := sqlparse.Parse(statement.After(pg.Token_AS))
	if err != nil {
		return "", sqlerr.Unlocate(err)
	}
	tag, err := s.run(ctx, portal, statement.SQL+statement.Tail, portal.Params)
	if err != nil {
		return "", err
	}
	p := &pgwire.Prepared{Name: statement.Tree.GetPrepareStmt().Name, Statement: inner[0]}
	err = s.describe(ctx, p, func() (query.Description, error) { return s.tx.Conn.DescribePrepared(ctx, p.Name) })
	if err != nil {
		s.tx.Conn.Deallocate(p.Name)
		return "", err
	}
	s.client.Keep(p)
	return tag, nil
}

// executePrepared runs EXECUTE.
func (s *session) executePrepared(ctx context.Context, portal *pgwire.Portal) (string, error) {
	p, err := s.client.Statement(portal.Statement.Tree.GetExecuteStmt().Name)
	if err != nil {
		return "", err
	}
	if p.Statement == nil {
		return "EXECUTE", nil
	}
	params, err := s.arguments(ctx, portal, p)
	if err != nil {
		return "", sqlerr.Unlocate(err)
	}
	if err := s.Bind(ctx, "", p); err != nil {
		return "", sqlerr.Unlocate(err)
	}
	portal.Become(p.Statement, params)
	portal.Reading = p.Reading
	tag, err := s.execute(ctx, portal)
	return tag, sqlerr.Unlocate(err)
}

// arguments evaluates those of an EXECUTE.
func (s *session) arguments(ctx context.Context, portal *pgwire.Portal, p *pgwire.Prepared) ([]query.Param, error) {
	statement := portal.Statement
	given := len(statement.Tree.GetExecuteStmt().Params)
	switch {
	case len(p.ParamTypes) == 0: // PostgreSQL then ignores any that are given
		return nil, nil
	case given != len(p.ParamTypes):
		e := sqlerr.New(sqlerr.SyntaxError, "", "wrong number of parameters for prepared statement %q", p.Name)
		e.Detail = fmt.Sprintf("Expected %d parameters but got %d.", len(p.ParamTypes), given)
		return nil, e
	}
	s.tx.Begin()
	s.recordStatement(allow.Data, statement) // they may draw on a sequence
	// The sidecar refuses a subquery there, so none can read a shadow.
	return s.tx.Conn.Arguments(ctx, statement.Bracketed(), portal.Params, p.ParamTypes)
}

// deallocate runs a statement that drops a prepared one, or all of them if name is empty.
func (s *session) deallocate(ctx context.Context, portal *pgwire.Portal, name string) (string, error) {
	tag, err := s.passOn(ctx, portal)
	if err != nil {
		return "", err
	}
	s.client.Forget(name)
	return tag, nil
}
