// The measures in words.

/** By the measure's name, and its tokenizer if that is not the usual one. */
export const MEASURES = {
  trigram: "Shared trigrams",
  levenshteinSimilarity: "Edit similarity",
  jaroWinkler: "Jaro-Winkler",
  nameSimilarity: "Names of people",
  addressSimilarity: "Addresses",
  neighbours: "Linked neighbours",
  "tfidf words": "TF-IDF of words",
  "tfidf word3grams": "TF-IDF of trigrams",
  "tfidf 2grams": "TF-IDF of letter pairs",
  "tfidf 1grams": "TF-IDF of characters",
  "dice 1grams": "Shared characters",
  jaccard: "Shared words (Jaccard)",
  cosine: "Shared words (cosine)",
  "cosine 5grams": "Shared 5-grams (cosine)",
  overlap: "Words contained",
  "overlap 3grams": "Trigrams contained",
  "overlap word3grams": "Word trigrams contained",
  levenshtein: "Number of edits",
  damerau: "Number of edits or swaps",
  euclidean: "Difference of numbers",
  days: "Time apart",
  haversine: "Distance on Earth",
};

/** Of those that give a distance. */
export const UNITS = { haversine: "km", days: "days", euclidean: "units", levenshtein: "edits", damerau: "edits" };

export const measureKey = (measure, tokenizer) =>
  [measure, tokenizer ?? (measure === "tfidf" && "words")].filter(Boolean).join(" ");
