package fetch

import (
	"context"
	"fmt"
	"time"

	"blindrank/internal/protocol/token"
	"blindrank/internal/trusted/btree"
	"blindrank/internal/trusted/compact"
	"blindrank/internal/trusted/plan"
)

const (
	// fewRows take about as many bytes to fetch as a pass of the sieve does, and so do fewEntries.
	fewRows, fewEntries = 512, 8192
	// maxEntries bounds the memory of one read.
	maxEntries = 1 << 20
	// Past this part of a table, streaming it costs less than fetching the rows.
	streamedPart = 16
	// buildPatience is how long a statement that has another way waits for an index to catch up.
	buildPatience = 2 * time.Second
)

// ranksOnServers reports whether the servers can give an access just the rows or totals that it needs.
func ranksOnServers(access *plan.Access) bool {
	return access.Obstacle == nil && len(access.Rankings)+len(access.Counts) > 0
}

// chooseIndex decides whether an access reads the index that could serve it, from its
// directory. It reports whether it has had that index built, so that the statement must
// be planned again.
func (r *Read) chooseIndex(ctx context.Context, access *plan.Access) (built bool, err error) {
	if access.Lookups != nil || access.Ordered && r.Method != "auto" {
		return false, nil
	}
	x := r.openIndex(access)
	refuse := func(why string) { x.Reason = fmt.Sprintf("index %q is not read: %s", x.Tree.Name, why) }
	if ranksOnServers(access) {
		if why := x.whyNoBetter(); why != "" {
			refuse(why)
			return false, nil
		}
	}
	if x.loose.Rows > fewRows {
		refuse(fmt.Sprintf("%d rows are not in it yet", x.loose.Rows))
		return x.catchUp(ctx, access), nil
	}
	if x.Limited {
		x.Chosen = true
		x.Reason = fmt.Sprintf("index %q is in the statement's order", x.Tree.Name)
		return false, nil
	}

	matching, err := x.reader.AtLeast(ctx, x.Ranges)
	if err != nil {
		return false, err
	}
	most, err := x.mostRows(access)
	if err != nil {
		return false, err
	}
	if matching > most {
		refuse(fmt.Sprintf("over %d of its entries match", most))
		return false, nil
	}
	x.Chosen = true
	x.Reason = fmt.Sprintf("index %q has the rows that pass the filter", x.Tree.Name)
	return false, nil
}

// whyNoBetter returns why the index does not beat a ranking or a count by the servers, or
// "" if it may. It looks at no constant: a range that is sometimes read by its key, and
// sometimes sieved, would show the servers how wide it is.
func (x *indexRead) whyNoBetter() string {
	switch {
	case x.source.Rows < btree.MinRows:
		return "the table is small"
	case x.Limited && x.Residual != "":
		return "it has only a part of the filter"
	case !x.Limited && x.Pinned == 0:
		return "it has neither the order nor an equality"
	}
	return ""
}

// mostRows returns how many are worth fetching, given how else an access could be served.
func (x *indexRead) mostRows(access *plan.Access) (int, error) {
	mayStream, err := x.tx.Inspection.ParseFallback()
	switch {
	case ranksOnServers(access) || access.Selection != nil && access.Selection.Apart:
		return fewRows, err
	case mayStream:
		return min(max(fewRows, x.source.Rows/streamedPart), maxEntries), err
	}
	return maxEntries, err
}

// catchUp has the loose rows put into the index, if the statement could then see that, and
// reports whether they were. If not, the statement takes another way.
func (x *indexRead) catchUp(ctx context.Context, access *plan.Access) bool {
	tx, table := x.tx, x.source.Table
	own := x.loose.Only(func(run token.Run) bool { return tx.Vault.Wrote(run.ID) })
	tx.Compactor.Hasten(tx.Database, table.OID)
	if tx.KeepsSnapshot || tx.Defined || own.Rows > fewRows {
		return false
	}
	if ranksOnServers(access) {
		if x.loose.Rows > compact.AutoListRows {
			return false
		}
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeout(ctx, buildPatience)
		defer cancel()
	}
	return tx.Compactor.Index(ctx, tx.Database, table.OID, false) == nil // the background's next try reports a failure
}
