package vault

import (
	"context"
	"slices"

	"blindrank/internal/protocol/enginewire"
	"blindrank/internal/protocol/token"
	"blindrank/internal/trusted/engineclient"
	"blindrank/internal/trusted/seal"
)

// A listing is what storage said of a table's runs at one instant, with their headers
// opened. It never changes, so sessions may share it.
type listing struct {
	runs    map[token.ID]listedRun
	content Snapshot // but for its Table
	bytes   int      // about how much memory it holds
}

// A listedRun has a run's header, a segment or a piece.
type listedRun struct {
	header  *header
	segment *Segment
	piece   *Piece
	sealed  int // bytes
	dead    enginewire.Lanes
	digest  token.ID // of dead
}

// Load fills snapshots of different tables with their content at one instant. It asks
// storage for all of it; [Listings.Load] seldom needs to.
func (v *Vault) Load(ctx context.Context, snapshots ...*Snapshot) error {
	_, err := v.loadChanges(ctx, snapshots, make([]*listing, len(snapshots)))
	return err
}

// loadChanges is Load, given any listing of each table, or nil. Only what differs from
// those crosses the link. It returns the new listings.
func (v *Vault) loadChanges(ctx context.Context, snapshots []*Snapshot, known []*listing) ([]*listing, error) {
	var request enginewire.List
	for i, s := range snapshots {
		request.Tables = append(request.Tables, s.ID)
		for id, run := range known[i].all() {
			request.Known = append(request.Known, enginewire.Known{Run: id, Dead: run.digest})
		}
	}
	var stored enginewire.Headers
	if err := v.Do(ctx, engineclient.Call{Kind: enginewire.KindListRuns, Request: &request, Reply: &stored}); err != nil {
		return nil, err
	}
	var listings []*listing
	for i, s := range snapshots {
		l, err := v.newListing(s, stored, known[i])
		if err != nil {
			return nil, err
		}
		l.fill(s)
		listings = append(listings, l)
	}
	return listings, nil
}

func (l *listing) all() map[token.ID]listedRun {
	if l == nil {
		return nil
	}
	return l.runs
}

// newListing takes from an answer the runs of the table that s is for.
func (v *Vault) newListing(s *Snapshot, answer enginewire.Headers, known *listing) (*listing, error) {
	l := &listing{runs: map[token.ID]listedRun{}, content: *v.Snapshot(s.Table)}
	var segments []*Segment
	for _, stored := range answer {
		if stored.Table != s.ID {
			continue
		}
		run, err := v.openRun(stored, known.all()[stored.Run.ID])
		if err != nil {
			return nil, err
		}
		l.runs[stored.Run.ID] = run
		// Opened, a header takes a few times its sealed size. Each dead lane is held twice.
		l.bytes += 256 + 4*run.sealed + 16*len(run.dead)
		if run.piece != nil {
			l.content.Pieces = append(l.content.Pieces, run.piece)
			continue
		}
		if run.segment != nil {
			segment := *run.segment // adopt notes in it where its runs now are
			segments = append(segments, &segment)
			continue
		}
		l.content.add(token.Run{ID: stored.Run.ID, Rows: run.header.Rows, Placed: run.header.Placed}, run.dead)
		l.content.merged[stored.Run.ID] = stored.Merged
		l.content.headers[stored.Run.ID] = run.header
		for _, p := range run.header.Pages {
			l.content.statsOf(p.Column).Merge(p.Stats)
		}
	}
	l.content.adopt(segments)
	l.content.Table = nil
	return l, nil
}

// openRun completes what is known of a run, which may be nothing, from storage's answer.
func (v *Vault) openRun(stored enginewire.Header, run listedRun) (_ listedRun, err error) {
	switch {
	case run.sealed > 0:
	case stored.IndexPages > 0:
		run = listedRun{piece: &Piece{ID: stored.Run.ID}, sealed: len(stored.Sealed)}
		err = v.Keys.Open(seal.PieceHeader, stored.Run.ID, stored.Sealed, run.piece)
	case stored.Run.Rows == 0:
		run = listedRun{segment: &Segment{ID: stored.Run.ID}, sealed: len(stored.Sealed)}
		err = v.Keys.Open(seal.SegmentHeader, stored.Run.ID, stored.Sealed, run.segment)
	default:
		run = listedRun{header: new(header), sealed: len(stored.Sealed)}
		err = v.Keys.Open(seal.RunHeader, stored.Run.ID, stored.Sealed, run.header)
	}
	if err != nil {
		return run, err
	}
	if run.header != nil && run.header.Rows != stored.Run.Rows {
		return run, seal.ErrAltered
	}
	if !stored.SameDead {
		run.dead = stored.Dead
		run.digest = stored.Dead.Digest()
	}
	return run, nil
}

// fill gives a snapshot the listing's content. They share the dead lanes, the segments
// and the pieces, which nobody may change.
func (l *listing) fill(s *Snapshot) {
	table, stats := s.Table, s.stats
	*s = l.content
	s.Table, s.stats = table, stats
	s.Runs = slices.Clone(s.Runs)
	s.Segments = slices.Clone(s.Segments)
	s.Dead = slices.Clip(s.Dead)
	for number, bounds := range l.content.stats {
		*s.statsOf(number) = *bounds
	}
	s.boundAdded()
}
