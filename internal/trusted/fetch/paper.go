package fetch

import (
	"context"
	"fmt"
	"slices"

	"blindrank/internal/paper/sectopk"
	"blindrank/internal/platform/sqlerr"
	"blindrank/internal/protocol/enginewire"
	"blindrank/internal/trusted/paperindex"
	"blindrank/internal/trusted/papervault"
	"blindrank/internal/trusted/plan"
	"blindrank/internal/trusted/schema"
	"blindrank/internal/trusted/vault"
)

var paperMethods = map[string]sectopk.Method{"full": sectopk.Full, "elim": sectopk.Elim, "batch": sectopk.Batch}

// A PaperReport describes a ranking by one of the paper's methods.
type PaperReport struct {
	Algorithm  string
	Token      string
	ToS1, ToS2 string // what each server learns
}

// A paperPlan is a ranking that the paper's indexes are ready to run.
type paperPlan struct {
	PaperReport
	warning string // for a query that will be slow
	// run passes on the sealed rows that each table gives for the first k.
	run func(k int, onRow func(table int, row enginewire.Row) error) (enginewire.Cost, error)
}

// rankByPaper runs a ranking with the paper's method that the session has forced.
func (r *Read) rankByPaper(ctx context.Context, access *plan.Access) ([]vault.Stream, error) {
	q, err := access.ForIndex()
	if err != nil {
		return nil, cannotApply(r.Method, err)
	}
	q.Ranking.Rows += int64(r.Skipped)
	wanted, largest := q.Ranking.Rows, access.Largest()
	if wanted > 0 && !q.Ranking.Exact() {
		wanted++ // the last winner is only there for the others to clear
	}
	request := sectopk.Query{Method: paperMethods[r.Method], K: int(min(wanted, int64(largest))), Terms: q.Terms, NullsFirst: q.NullsFirst}
	prepare := r.planSecQuery
	if len(access.Sources) > 1 {
		prepare = r.planSecJoin
	}
	p, err := prepare(ctx, access.Sources, q, request)
	if err != nil {
		return nil, err
	}
	r.Paper = &p.PaperReport
	winners := noRows(access)
	if r.Dry || request.K == 0 {
		return winners, nil
	}
	if p.warning != "" {
		r.tx.Notice(p.warning)
	}
	for k := request.K; ; k = min(2*k, largest) {
		rows := make([][]vault.Row, len(access.Sources))
		var openers []func(enginewire.Row) error
		for i, source := range access.Sources {
			openers = append(openers, r.tx.Vault.Opener(source.Table, vault.Keep(&rows[i])))
		}
		cost, err := p.run(k, func(table int, row enginewire.Row) error { return openers[table](row) })
		r.spend(cost)
		for i := range rows {
			winners[i] = vault.Held(rows[i])
			r.Fetched += len(rows[i])
		}
		if err != nil || k == largest || q.Ranking.Exact() || r.suffice(access, q.Ranking, rows, k) {
			return winners, err
		}
		r.Retries++
	}
}

// covering returns a table's indexes of one kind that have all the columns that a query needs.
func covering(source *plan.Source, q *plan.IndexQuery, kind string, method sectopk.Method) (found []schema.Index, err error) {
	for _, index := range source.Table.Indexes {
		if index.Paper != nil && index.Paper.Method == kind &&
			!slices.ContainsFunc(q.Needs(source), func(number int) bool { return !slices.Contains(index.Columns, number) }) {
			found = append(found, index)
		}
	}
	if found == nil {
		return nil, sqlerr.Unsupported("CREATE INDEX … USING "+kind+" (columns), or SET blindrank.method = auto.",
			"method %v cannot apply: no %s index of table %q has all the columns that the query ranks or joins by", method, kind, source.Table.Name)
	}
	return found, nil
}

func (r *Read) planSecQuery(ctx context.Context, sources []*plan.Source, q *plan.IndexQuery, request sectopk.Query) (p paperPlan, err error) {
	source := sources[0]
	if request.P, err = r.tx.Inspection.ParseBatchDepth(); err != nil {
		return p, err
	}
	found, err := covering(source, q, "sectopk", request.Method)
	if err != nil {
		return p, err
	}
	index, err := paperindex.Open(ctx, r.tx, source.Snapshot, found[0])
	if err != nil {
		return p, err
	}
	if request.Method != sectopk.Batch && source.Rows > 20 {
		p.warning = fmt.Sprintf("method %v is quadratic in the depth, and suits tiny tables: method batch is the one for %d rows", request.Method, source.Rows)
	}
	p.run = func(k int, onRow func(int, enginewire.Row) error) (enginewire.Cost, error) {
		request.K = k
		return papervault.SecQuery(ctx, r.tx.Vault, index, request, func(row enginewire.Row) error { return onRow(0, row) }, r.tx.Progress("NRA has read to depth %d of %d"))
	}
	p.Algorithm = request.Algorithm()
	p.ToS1, p.ToS2 = request.Leakage()
	p.Token, err = index.Describe(request)
	return p, err
}

// fewTuples is about as many as SecJoin tests in a few seconds.
const fewTuples = 100

func (r *Read) planSecJoin(ctx context.Context, sources []*plan.Source, q *plan.IndexQuery, ranking sectopk.Query) (p paperPlan, err error) {
	request := q.Join(ranking)
	if request.MaxTuples, err = r.tx.Inspection.ParseMaxJoinRows(); err != nil {
		return p, err
	}
	var rows []int
	for _, source := range sources {
		rows = append(rows, source.Rows)
	}
	// Before a stale index is built again, so that a refusal is quick.
	if err := request.Check(rows); err != nil {
		return p, err
	}
	indexes, err := r.openJoin(ctx, sources, q, request.Method)
	if err != nil {
		return p, err
	}
	tuples, noun := 1, sectopk.TupleNoun(len(sources))
	for _, n := range rows {
		tuples *= n
	}
	if tuples > fewTuples {
		p.warning = fmt.Sprintf("method %v tests all %d %s of rows, and suits tiny tables: method auto is the one for these", request.Method, tuples, noun)
	}
	p.run = func(k int, onRow func(int, enginewire.Row) error) (enginewire.Cost, error) {
		request.K = k
		return papervault.SecJoin(ctx, r.tx.Vault, indexes, request, onRow, r.tx.Progress("SecJoin has tested %d of %d "+noun))
	}
	p.Algorithm = "the paper's SecJoin"
	p.ToS1, p.ToS2 = request.Leakage(len(sources))
	p.Token, err = indexes.Describe(request)
	return p, err
}

// openJoin opens a secjoin index of each table.
func (r *Read) openJoin(ctx context.Context, sources []*plan.Source, q *plan.IndexQuery, method sectopk.Method) (papervault.Join, error) {
	var candidates [][]schema.Index
	for _, source := range sources {
		found, err := covering(source, q, "secjoin", method)
		if err != nil {
			return nil, err
		}
		candidates = append(candidates, found)
	}
	chosen, err := paperindex.Alike(candidates)
	if err != nil {
		return nil, sqlerr.Unsupported("Create them with the same key_bits and ehl.", "method %v cannot apply: %v", method, err)
	}
	var indexes papervault.Join
	for i, index := range chosen {
		opened, err := paperindex.Open(ctx, r.tx, sources[i].Snapshot, index)
		if err != nil {
			return nil, err
		}
		indexes = append(indexes, opened)
	}
	return indexes, nil
}
