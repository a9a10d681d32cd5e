package papervault

import (
	"context"
	"slices"

	"blindrank/internal/paper/sectopk"
	"blindrank/internal/platform/sqlerr"
	"blindrank/internal/protocol/cryptodwire"
	"blindrank/internal/protocol/enginewire"
	"blindrank/internal/trusted/engineclient"
	"blindrank/internal/trusted/seal"
	"blindrank/internal/trusted/vault"
)

var errIndexKind = sqlerr.Unsupported("Use a sectopk index for one table, and secjoin indexes for a join.", "the index is of the wrong kind")

func (x *Index) token(q sectopk.Query) (forS1, forS2 *sectopk.Token, err error) {
	if x.forJoins {
		return nil, nil, errIndexKind
	}
	return x.secret.Token(q)
}

// Describe returns a query's token in one line, or why the index cannot run it.
func (x *Index) Describe(q sectopk.Query) (string, error) {
	t, _, err := x.token(q)
	if err != nil {
		return "", err
	}
	return t.String(), nil
}

// SecQuery is the paper's Token and SecQuery. It passes the top min(K, Rows)
// sealed rows to onRow, in the order of their handles. If onProgress is set, it
// hears of each depth at which the servers could not yet halt.
func SecQuery(ctx context.Context, v *vault.Vault, x *Index, q sectopk.Query, onRow func(enginewire.Row) error, onProgress func(enginewire.Progress)) (enginewire.Cost, error) {
	forS1, forS2, err := x.token(q)
	if err != nil || forS1.K == 0 {
		return enginewire.Cost{}, err
	}
	request := secRequest(v, sectopk.Request{Query: forS1}, sectopk.Request{Query: forS2}, x)
	return secCall(ctx, v, request, forS1.K, func(_ int, row enginewire.Row) error { return onRow(row) }, onProgress)
}

// A Join is the secjoin index of each of a join's tables. One may come more than once.
type Join []*Index

func (x Join) token(q sectopk.JoinQuery) (forS1, forS2 *sectopk.JoinToken, err error) {
	var secrets []*sectopk.Secret
	for _, index := range x {
		if !index.forJoins {
			return nil, nil, errIndexKind
		}
		secrets = append(secrets, &index.secret)
	}
	return sectopk.NewJoinToken(secrets, q)
}

// Describe returns a join's token in one line, or why the indexes cannot run it.
func (x Join) Describe(q sectopk.JoinQuery) (string, error) {
	t, _, err := x.token(q)
	if err != nil {
		return "", err
	}
	return t.String(), nil
}

// SecJoin is the paper's top-k join. It passes min(K, Rows) sealed rows of each
// table to onRow, and the top K tuples are among theirs. If onProgress is set, it
// hears how many tuples are tested.
func SecJoin(ctx context.Context, v *vault.Vault, x Join, q sectopk.JoinQuery, onRow func(table int, row enginewire.Row) error, onProgress func(enginewire.Progress)) (enginewire.Cost, error) {
	forS1, forS2, err := x.token(q)
	if err != nil || forS1.K == 0 {
		return enginewire.Cost{}, err
	}
	request := secRequest(v, sectopk.Request{Join: forS1}, sectopk.Request{Join: forS2}, x...)
	var tables []int // of the rows, in the order in which they come
	for table := range x {
		tables = append(tables, slices.Repeat([]int{table}, forS1.Fetched(table))...)
	}
	return secCall(ctx, v, request, len(tables), func(i int, row enginewire.Row) error { return onRow(tables[i], row) }, onProgress)
}

// secRequest returns the call for some indexes that share one Paillier key. S1 gets
// its public half. S2 keeps nothing, so it gets the private half each time, sealed.
func secRequest(v *vault.Vault, forS1, forS2 sectopk.Request, indexes ...*Index) engineclient.Call {
	key := indexes[0].secret.Key
	request := &enginewire.SecQuery{Key: *key.Public(), Token: forS1}
	for _, x := range indexes {
		request.Indexes = append(request.Indexes, x.covered)
	}
	return engineclient.Call{Kind: enginewire.KindSecQuery, Request: request, Prepare: func() {
		request.ForS2 = v.SealSecQuery(&cryptodwire.SecQuery{Key: *key, Token: forS2})
	}}
}

// secCall numbers the rows of an answer, of which there must be want.
func secCall(ctx context.Context, v *vault.Vault, call engineclient.Call, want int, onRow func(int, enginewire.Row) error, onProgress func(enginewire.Progress)) (cost enginewire.Cost, err error) {
	got := 0
	call.Reply, call.OnProgress = &cost, onProgress
	call.OnRow = func(row enginewire.Row) error {
		if got == want {
			return seal.ErrAltered
		}
		got++
		return onRow(got-1, row)
	}
	if err := v.Do(ctx, call); err != nil {
		return cost, err
	}
	if got != want {
		return cost, seal.ErrAltered
	}
	return cost, nil
}
