/** Options of `@Rows`. Names are fields of the DTO, or dotted paths through those it nests. */
export interface RowsOptions {
  /** Fields to filter by, as in `?status=open` or `?due__lt=2027-01-01`. */
  filters?: readonly string[];
  /** Fields to sort by, as in `?ordering=-due,title`. */
  ordering?: readonly string[];
  /** The order when the client names none, written the same way. */
  defaultOrdering?: string;
  /** Fields whose text `?search=` looks in. */
  search?: readonly string[];
  /** Query parameters that something else reads, and that are therefore no mistake. */
  otherParams?: readonly string[];
}
