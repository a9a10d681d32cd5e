package proxy

import (
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/jackc/pgx/v5/pgproto3"

	"blindrank/internal/paper/sectopk"
	"blindrank/internal/platform/sqlerr"
	"blindrank/internal/protocol/enginewire"
	"blindrank/internal/protocol/token"
	"blindrank/internal/trusted/plan"
	"blindrank/internal/trusted/schema"
	"blindrank/internal/trusted/vault"
)

var paperMethods = map[string]sectopk.Method{"full": sectopk.Full, "elim": sectopk.Elim, "batch": sectopk.Batch}

// progress returns a reporter that sends a notice at most every two seconds.
func (j *job) progress(format string) func(enginewire.Progress) {
	last := time.Now()
	return func(p enginewire.Progress) {
		if time.Since(last) > 2*time.Second {
			last = time.Now()
			j.notice(format, p.Done, p.Total)
		}
	}
}

func (j *job) notice(format string, args ...any) {
	j.client.Send(&pgproto3.NoticeResponse{Severity: "NOTICE", SeverityUnlocalized: "NOTICE", Code: "00000", Message: fmt.Sprintf(format, args...)})
	j.client.Flush()
}

// A paperPlan is a ranking that the paper's indexes are ready to run.
type paperPlan struct {
	token, toS1, toS2 string
	warning           string // for a query that will be slow
	// run passes on the sealed rows that each table gives for the first k.
	run func(k int, onRow func(table int, row enginewire.Row) error) (enginewire.Cost, error)
}

// rankByPaper runs a ranking with the paper's method that the session has forced.
func (j *job) rankByPaper(ctx context.Context, r *read, access *plan.Access) ([]rowSource, error) {
	q, err := access.ForIndex()
	if err != nil {
		return nil, cannotApply(r.method, err)
	}
	q.Ranking.Rows += int64(len(j.skipped))
	wanted, largest := q.Ranking.Rows, access.Largest()
	if wanted > 0 && !q.Ranking.Exact() {
		wanted++ // the last winner is only there for the others to clear
	}
	request := sectopk.Query{Method: paperMethods[r.method], K: int(min(wanted, int64(largest))), Terms: q.Terms, NullsFirst: q.NullsFirst}
	prepare := j.planSecQuery
	if len(access.Sources) > 1 {
		prepare = j.planSecJoin
	}
	p, err := prepare(ctx, access.Sources, q, request)
	if err != nil {
		return nil, err
	}
	r.paper = []fact{newFact("Method", r.method), newFact("Token", p.token), newFact("S1 Learns", p.toS1), newFact("S2 Learns", p.toS2)}
	winners := slices.Repeat([]rowSource{held(nil)}, len(access.Sources))
	if r.dry || request.K == 0 {
		return winners, nil
	}
	if p.warning != "" {
		j.notice("%s", p.warning)
	}
	for k := request.K; ; k, r.retries = min(2*k, largest), r.retries+1 {
		rows := make([][]vault.Row, len(access.Sources))
		var openers []func(enginewire.Row) error
		for i, source := range access.Sources {
			openers = append(openers, j.vault.Opener(source.Table, keep(&rows[i])))
		}
		cost, err := p.run(k, func(table int, row enginewire.Row) error { return openers[table](row) })
		r.spend(cost)
		for i := range rows {
			winners[i], r.fetched = held(rows[i]), r.fetched+len(rows[i])
		}
		if err != nil || k == largest || q.Ranking.Exact() || r.suffice(access, q.Ranking, rows, k) {
			return winners, err
		}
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

func (j *job) planSecQuery(ctx context.Context, sources []*plan.Source, q *plan.IndexQuery, request sectopk.Query) (p paperPlan, err error) {
	source := sources[0]
	if request.P, err = parseRows("batch_depth", j.inspection.BatchDepth); err != nil {
		return p, err
	}
	found, err := covering(source, q, "sectopk", request.Method)
	if err != nil {
		return p, err
	}
	index, err := j.openIndex(ctx, source.Snapshot, found[0], false)
	if err != nil {
		return p, err
	}
	if request.Method != sectopk.Batch && source.Rows > 20 {
		p.warning = fmt.Sprintf("method %v is quadratic in the depth, and suits tiny tables: method batch is the one for %d rows", request.Method, source.Rows)
	}
	p.run = func(k int, onRow func(int, enginewire.Row) error) (enginewire.Cost, error) {
		request.K = k
		return j.vault.SecQuery(ctx, index, request, func(row enginewire.Row) error { return onRow(0, row) }, j.progress("NRA has read to depth %d of %d"))
	}
	p.toS1, p.toS2 = request.Method.Leakage()
	p.token, err = index.Describe(request)
	return p, err
}

// fewPairs is about as many as SecJoin tests in a few seconds.
const fewPairs = 100

func (j *job) planSecJoin(ctx context.Context, sources []*plan.Source, q *plan.IndexQuery, ranking sectopk.Query) (p paperPlan, err error) {
	request := sectopk.JoinQuery{Query: ranking, LeftTerms: q.LeftTerms}
	for _, e := range q.On {
		request.On = append(request.On, [2]token.ID{e[0].ID(), e[1].ID()})
	}
	if request.MaxPairs, err = parseRows("max_join_rows", j.inspection.MaxJoinRows); err != nil {
		return p, err
	}
	// Before a stale index is built again, so that a refusal is quick.
	if err := request.Check(sources[0].Rows, sources[1].Rows); err != nil {
		return p, err
	}
	indexes, err := j.openPair(ctx, sources, q, request.Method)
	if err != nil {
		return p, err
	}
	if pairs := sources[0].Rows * sources[1].Rows; pairs > fewPairs {
		p.warning = fmt.Sprintf("method %v tests all %d pairs of rows, and suits tiny tables: method auto is the one for these", request.Method, pairs)
	}
	p.run = func(k int, onRow func(int, enginewire.Row) error) (enginewire.Cost, error) {
		request.K = k
		return j.vault.SecJoin(ctx, indexes, request, onRow, j.progress("SecJoin has tested %d of %d pairs"))
	}
	p.toS1, p.toS2 = request.Method.JoinLeakage()
	p.token, err = indexes.Describe(request)
	return p, err
}

// openPair opens a secjoin index of each table. They share keys only if they share options.
func (j *job) openPair(ctx context.Context, sources []*plan.Source, q *plan.IndexQuery, method sectopk.Method) (pair vault.IndexPair, err error) {
	var found [2][]schema.Index
	for side, source := range sources {
		if found[side], err = covering(source, q, "secjoin", method); err != nil {
			return pair, err
		}
	}
	for _, left := range found[0] {
		for _, right := range found[1] {
			if left.Paper.KeyBits != right.Paper.KeyBits || left.Paper.EHL != right.Paper.EHL {
				continue
			}
			if pair[0], err = j.openIndex(ctx, sources[0].Snapshot, left, false); err == nil {
				pair[1], err = j.openIndex(ctx, sources[1].Snapshot, right, false)
			}
			return pair, err
		}
	}
	return pair, sqlerr.Unsupported("Create both with the same key_bits and ehl.",
		"method %v cannot apply: secjoin indexes %q and %q have different options", method, found[0][0].Name, found[1][0].Name)
}
