package bench

import (
	"context"
	"fmt"
	"math/big"
	"math/rand/v2"
	"path/filepath"
	"time"

	"blindrank/internal/paper/ehl"
	"blindrank/internal/paper/paillier"
	"blindrank/internal/paper/sectopk"
	"blindrank/internal/platform/parallel"
	"blindrank/internal/protocol/enginewire"
	"blindrank/internal/tools/sample"
	"blindrank/internal/tools/stack"
	"blindrank/internal/trusted/vault"
)

// paperKeyBits is the modulus behind the paper's 32-byte ciphertexts.
const paperKeyBits = 128

// Sizes at which each method's experiments finish.
const (
	tinyRows  = 8
	qryBaRows = 16
	batchRows = 5000
)

// A paperRun repeats the paper's experiments at one key size.
type paperRun struct {
	Config
	vault   *vault.Vault
	options sectopk.Options
	key     *paillier.PrivateKey // for timing single operations
}

// Paper repeats the experiments of Meng, Zhu and Kollios through a real engine
// and cryptod, at their key size and at the default. It checks every answer.
func Paper(ctx context.Context, config Config) error {
	running, err := stack.Temporary(ctx)
	if err != nil {
		return err
	}
	defer running.Stop()
	r := &paperRun{Config: config}
	if r.vault, err = running.Vault(); err != nil {
		return err
	}
	defer r.vault.Close()
	if err := r.experiments(ctx, sectopk.Options{InsecureKeyBits: paperKeyBits}); err != nil {
		return err
	}
	return r.experiments(ctx, sectopk.Options{})
}

// experiments runs them all at one key size.
func (r *paperRun) experiments(ctx context.Context, options sectopk.Options) error {
	r.options = options
	bits, err := r.options.Check()
	if err != nil {
		return err
	}
	if r.key, err = paillier.GenerateKey(ctx, bits); err != nil {
		return err
	}
	r.printf("## %d-bit modulus\n\n", bits)
	if err := r.hashLists(ctx); err != nil {
		return err
	}
	return r.queries(ctx)
}

// hashLists times the lists as the paper stores them: one ciphertext an element.
func (r *paperRun) hashLists(ctx context.Context) error {
	const objects = 200
	key := &r.key.PublicKey
	key.Inner.Encrypt(new(big.Int)) // builds the tables
	r.printf("| list | sized for | ciphertexts | bytes an object | encrypt an object | one ⊖ |\n|---|--:|--:|--:|--:|--:|\n")
	for _, c := range []struct {
		name string
		kind ehl.Kind
		rows int
	}{{"EHL", ehl.Bits, 1_000}, {"EHL", ehl.Bits, 100_000}, {"EHL", ehl.Bits, 1_000_000}, {"EHL+", ehl.Plus, 1_000_000}} {
		shape := ehl.ShapeFor(c.kind, c.rows)
		lists := make([]ehl.List, objects)
		start := time.Now()
		if err := parallel.For(ctx, objects, func(i int) { lists[i] = ehl.Encrypt(key, shape, ehl.Hash(i)) }); err != nil {
			return err
		}
		encrypt := time.Since(start) / objects
		minus := r.time(func() { ehl.Minus(key, lists[0], lists[1]) })
		r.printf("| %s | %d rows | %d | %d | %.3f ms | %.3f ms |\n",
			c.name, c.rows, shape.Length, shape.Length*key.Inner.Size(), milliseconds(encrypt), milliseconds(minus))
	}
	r.printf("\n")
	return nil
}

// time returns the median time of an operation on one core.
func (r *paperRun) time(operation func()) time.Duration {
	times := make([]time.Duration, r.Repeat)
	for i := range times {
		start := time.Now()
		operation()
		times[i] = time.Since(start)
	}
	return median(times)
}

// A trial is one query's settings.
type trial struct {
	method  sectopk.Method
	k, m, p int
}

// A dataset is a table, and the queries to time on it.
type dataset struct {
	name    string
	columns [][]int64
	kind    ehl.Kind
	trials  []trial
}

// gaussian is the paper's synthetic data, the same in every run.
func gaussian(rows, columns int) [][]int64 {
	random := rand.New(rand.NewPCG(1, 2))
	table := make([][]int64, columns)
	for c := range table {
		for range rows {
			table[c] = append(table[c], int64(500+100*random.NormFloat64()))
		}
	}
	return table
}

func (r *paperRun) datasets() ([]dataset, error) {
	const full, elim, batch = sectopk.Full, sectopk.Elim, sectopk.Batch
	sets := []dataset{
		{"Gaussian", gaussian(tinyRows, 3), ehl.Plus, []trial{
			{full, 2, 2, 0}, {full, 5, 2, 0}, {full, 2, 3, 0}, {elim, 2, 2, 0}, {elim, 5, 2, 0}, {elim, 2, 3, 0}, {batch, 2, 3, 1},
		}},
		{"Gaussian", gaussian(tinyRows, 3), ehl.Bits, []trial{{elim, 2, 2, 0}}},
		// With a p over 1, full and elim are the paper's Qry_Ba.
		{"Gaussian", gaussian(qryBaRows, 2), ehl.Plus, []trial{
			{elim, 2, 2, 1}, {elim, 2, 2, 2}, {elim, 2, 2, 4}, {elim, 2, 2, 8}, {full, 2, 2, 2}, {full, 2, 2, 8}, {batch, 2, 2, 2}, {batch, 2, 2, 8},
		}},
		{"Gaussian", gaussian(batchRows, 8), ehl.Plus, []trial{
			{batch, 2, 3, 150}, {batch, 5, 3, 150}, {batch, 20, 3, 150}, {batch, 5, 2, 150}, {batch, 5, 8, 150},
			{batch, 5, 3, 300}, {batch, 5, 3, 500}, {batch, 5, 3, 0}, {batch, 5, 8, 0},
		}},
	}
	if r.Data == "" {
		return sets, nil
	}
	heart, err := sample.ReadCSV(filepath.Join(r.Data, "heart.csv.gz"), "chol", "thalach", "trestbps")
	if err != nil {
		return nil, err
	}
	diabetes, err := sample.ReadCSV(filepath.Join(r.Data, "diabetes.csv.gz"), "num_lab_procedures", "num_medications", "time_in_hospital")
	return append(sets,
		dataset{"heart", heart, ehl.Plus, []trial{{batch, 5, 3, 0}}},
		dataset{"diabetes", diabetes, ehl.Plus, []trial{{batch, 5, 3, 0}, {batch, 20, 3, 0}}}), err
}

func (r *paperRun) queries(ctx context.Context) error {
	sets, err := r.datasets()
	if err != nil {
		return err
	}
	builds := "| table | rows | columns | EHL | Enc |\n|---|--:|--:|---|--:|\n"
	r.printf("| table | rows | EHL | method | k | m | p | depth | time | a depth | m decryptions | bytes a depth |\n")
	r.printf("|---|--:|---|---|--:|--:|--:|--:|--:|--:|--:|--:|\n")
	for _, set := range sets {
		table, err := sample.Store(ctx, r.vault, set.columns...)
		if err != nil {
			return err
		}
		table.Spec.Options = r.options
		table.Spec.Options.EHL = set.kind
		start := time.Now()
		index, err := table.Reindex(ctx)
		if err != nil {
			return err
		}
		builds += fmt.Sprintf("| %s | %d | %d | %v | %.1f s |\n", set.name, index.Rows(), len(set.columns), set.kind, time.Since(start).Seconds())
		for _, trial := range set.trials {
			q := table.Sum(trial.method, trial.k, trial.m)
			q.P = trial.p
			start := time.Now()
			_, cost, err := table.Top(ctx, index, q, nil)
			if err != nil {
				return err
			}
			r.report(set, trial, cost, time.Since(start))
		}
	}
	r.printf("\n%s\n", builds)
	return nil
}

func (r *paperRun) report(set dataset, t trial, cost enginewire.Cost, took time.Duration) {
	c := r.key.Inner.Encrypt(paillier.Random(r.key.N()))
	decryption := r.time(func() { r.key.Decrypt(c) })
	p := "–"
	switch {
	case t.p > 1 && t.method != sectopk.Batch:
		p = fmt.Sprint(t.p, " (Qry_Ba)")
	case t.p > 0:
		p = fmt.Sprint(t.p)
	case t.method == sectopk.Batch:
		p = "doubles"
	}
	r.printf("| %s | %d | %v | %v | %d | %d | %s | %d | %.2f s | %.2f ms | %.2f ms | %.0f kB |\n",
		set.name, len(set.columns[0]), set.kind, t.method, t.k, t.m, p, cost.Depth, took.Seconds(),
		milliseconds(took)/float64(cost.Depth), milliseconds(decryption)*float64(t.m), float64(cost.Bytes)/float64(cost.Depth)/1e3)
}
