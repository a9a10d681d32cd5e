package cryptod

import (
	"testing"

	"blindrank/internal/paper/sectopk"
	"blindrank/internal/platform/codec"
	"blindrank/internal/protocol/cryptodwire"
	"blindrank/internal/protocol/token"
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
		cryptodwire.KeyFor(cryptodwire.KindSecQuery, keys.Token, keys.Mask):   true,
		cryptodwire.KeyFor(cryptodwire.KindRank, keys.Token, keys.Mask):       false,
		cryptodwire.KeyFor(cryptodwire.KindSecQuery, [32]byte{2}, keys.Mask):  false,
		cryptodwire.KeyFor(cryptodwire.KindSecQuery, keys.Token, [32]byte{2}): false,
		keys.Token: false,
	} {
		request := cryptodwire.Request(token.Seal(key, &cryptodwire.SecQuery{Key: *secret.Key, Token: sectopk.Request{Query: forS2}}))
		if _, err := (&server{keys: keys}).open(t.Context(), cryptodwire.KindSecQuery, codec.Append(nil, &request)); (err == nil) != want {
			t.Errorf("accepted: %v, want %v", err == nil, want)
		}
		if _, err := (&server{keys: keys}).open(t.Context(), cryptodwire.KindRank, codec.Append(nil, &request)); err == nil {
			t.Error("a SecQuery was accepted as a scan")
		}
	}
}
