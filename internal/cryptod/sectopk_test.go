package cryptod

import (
	"testing"

	"blindrank/internal/codec"
	"blindrank/internal/s2"
	"blindrank/internal/sectopk"
	"blindrank/internal/token"
	"blindrank/keystore"
)

func TestOnlyWhatTheProxySealedForThatKindRuns(t *testing.T) {
	relation := &sectopk.Relation{Rows: []uint32{0}, Attributes: []sectopk.Attribute{{Values: []int64{1}}}}
	secret, err := sectopk.Enc(t.Context(), relation, sectopk.Options{InsecureKeyBits: 128}, func(*sectopk.Chunk, int64, int64) error { return nil })
	if err != nil {
		t.Fatal(err)
	}
	_, forS2, err := secret.Token(sectopk.Query{K: 1, Terms: []sectopk.Weighted{{Weight: 1}}})
	if err != nil {
		t.Fatal(err)
	}
	keys := &keystore.Cryptod{Token: keystore.Key{1}}
	for key, want := range map[[32]byte]bool{
		s2.KeyFor(s2.KindSecQuery, keys.Token, keys.Mask):   true,
		s2.KeyFor(s2.KindRank, keys.Token, keys.Mask):       false,
		s2.KeyFor(s2.KindSecQuery, [32]byte{2}, keys.Mask):  false,
		s2.KeyFor(s2.KindSecQuery, keys.Token, [32]byte{2}): false,
		keys.Token: false,
	} {
		request := s2.Request(token.Seal(key, &s2.SecQuery{Key: *secret.Key, Token: sectopk.Request{Query: forS2}}))
		if _, err := (&server{keys: keys}).open(t.Context(), s2.KindSecQuery, codec.Append(nil, &request)); (err == nil) != want {
			t.Errorf("accepted: %v, want %v", err == nil, want)
		}
		if _, err := (&server{keys: keys}).open(t.Context(), s2.KindRank, codec.Append(nil, &request)); err == nil {
			t.Error("a SecQuery was accepted as a scan")
		}
	}
}
